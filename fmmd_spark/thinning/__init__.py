"""Dropping near-duplicates from a table of any size, on the executors. `by_distance.py` has the steps."""
