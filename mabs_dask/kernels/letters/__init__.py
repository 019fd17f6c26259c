"""One step without a table of patterns: mean field over each row's letters."""
