"""One Dask map-reduce over row blocks each."""
