"""The state equation of any operator, steady or in time."""
