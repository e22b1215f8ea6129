"""Figures of results and sweeps. Only these modules import matplotlib, and never pyplot."""
