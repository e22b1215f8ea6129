"""Tucker approximation of a function from its values on fibres and subgrids."""
