"""Files in three rooms: reading inputs, the stores that the package writes, and exports."""
