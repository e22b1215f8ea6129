"""From the data to fields on the grid: compress, solve, add up the errors, and try again."""
