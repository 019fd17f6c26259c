"""Expectation-maximisation on rows in memory: its two steps, its loop, and the bootstrap."""
