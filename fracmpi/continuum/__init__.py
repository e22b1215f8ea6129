"""Inputs without a grid: choosing meshes, and estimating their errors. Start at `loop.py`."""
