"""From an input to the objects of the numerical layers. `setup.py` is the way in."""
