"""The figures of a result in windows, along the genome."""
