"""A sum of operators that each act on one axis, which a basis for each axis makes diagonal."""
