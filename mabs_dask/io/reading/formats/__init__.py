"""One module per input format. Each gives a `Source` to stream or a `Stored` to read in place."""
