"""Operators in space: functions of them times loads, and their projections on bases."""
