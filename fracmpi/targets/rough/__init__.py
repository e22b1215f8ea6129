"""Data that are not of low rank, compressed for the smoothing that they will meet."""
