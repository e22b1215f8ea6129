"""Sums of Kronecker products that couple the axes: media, and the integral Laplacian."""
