"""Low-rank tensors, sums of them spread over processes, and rank truncation."""
