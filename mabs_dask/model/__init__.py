"""The estimator's mathematics, on small arrays only."""
