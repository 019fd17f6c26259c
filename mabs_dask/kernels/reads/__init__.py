"""The step for read counts."""
