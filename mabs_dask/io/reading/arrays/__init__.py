"""Inputs that are arrays already: objects in Python, and stores that are read in place."""
