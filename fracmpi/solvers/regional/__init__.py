"""The optimiser for control and observation regions. It sees only a `StateEquation`."""
