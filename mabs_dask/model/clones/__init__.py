"""The search for clusters and trees: split and merge, then place the centres in a tree."""
