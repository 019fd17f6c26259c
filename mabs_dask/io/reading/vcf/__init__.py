"""VCF and BCF: their bytes, index, header and records, parsed a batch at a time with NumPy."""
