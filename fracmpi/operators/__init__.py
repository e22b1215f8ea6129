"""The sum of the axes' operators, and functions of it."""
