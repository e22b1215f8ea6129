"""Parameter studies: one input solved for every combination of some keys' values."""
