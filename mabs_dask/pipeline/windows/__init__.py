"""A fit for each window of the genome."""
