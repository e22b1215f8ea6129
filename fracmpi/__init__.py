"""Optimal control with a fractional Laplacian on huge grids, by low-rank tensors under MPI."""
