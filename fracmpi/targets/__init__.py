"""Shapes, formulas and files as sums of terms."""
