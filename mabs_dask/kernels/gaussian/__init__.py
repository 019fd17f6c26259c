"""The step under Gaussian noise."""
