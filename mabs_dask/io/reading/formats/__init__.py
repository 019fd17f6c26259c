"""Text with a line for each position."""
