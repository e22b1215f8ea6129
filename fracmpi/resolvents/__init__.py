"""Functions of a sum of Kronecker products, through shifted solves on bases that grow."""
