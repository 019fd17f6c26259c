"""Stores that are read in place. Start at `stored.py`."""
