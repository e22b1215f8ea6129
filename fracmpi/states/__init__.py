"""State equations: what an optimiser may know of the operator."""
