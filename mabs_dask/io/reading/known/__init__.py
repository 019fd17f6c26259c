"""Genotypes that are known: reading them, and setting them beside the rows of the data."""
