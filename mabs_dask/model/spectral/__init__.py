"""The paper's route from rows to weights: the SVD, clusters in its subspace, and CombiMin."""
