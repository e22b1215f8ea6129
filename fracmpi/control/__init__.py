"""Optimal control for any state equation: the maps, the penalty, and the three methods."""
