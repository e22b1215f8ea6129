"""The input: its keys, its formulas and how it is read."""
