"""Matching rows, of several files, of a long table's lines, or of what is given beside them."""
