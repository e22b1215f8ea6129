"""Results, checkpoints and exports."""
