"""Purities and copy numbers that are given beside the input."""
