"""Processes and what they share. Only `mpi` imports mpi4py."""
