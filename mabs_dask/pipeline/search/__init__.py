"""The stage between the first read and the refinement, for each structure and method."""
