"""The semismooth Newton method, for a control that is bounded or sparse."""
