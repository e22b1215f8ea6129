"""Operators that no product basis makes diagonal, as sums of Kronecker products."""
