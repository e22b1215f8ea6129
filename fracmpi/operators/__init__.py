"""Axis operators, their eigenbases, and functions of their sum."""
