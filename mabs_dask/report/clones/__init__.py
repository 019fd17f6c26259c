"""The figures, tables and sections of a result with clones."""
