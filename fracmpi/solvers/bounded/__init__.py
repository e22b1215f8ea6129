"""The optimiser for a control that is bounded or sparse, for any state equation."""
