"""The adaptive loop, its error budget, and the bases that it extends."""
