"""The algorithm as the paper prints it: PCG that truncates every vector to its own ranks."""
