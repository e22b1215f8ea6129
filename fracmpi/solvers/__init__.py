"""PCG, the problems that it solves, and their error estimates."""
