"""Time as one more mode: its derivative, a small basis for it, and the state equation with both."""
