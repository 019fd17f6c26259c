"""Known genotypes in a table or a DataFrame."""
