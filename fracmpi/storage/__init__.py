"""Writing files safely, and noticing damage to them."""
