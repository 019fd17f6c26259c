"""The Zarr stores that the package writes, their work area and its checkpoints."""
