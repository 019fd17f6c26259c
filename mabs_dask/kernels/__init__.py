"""One block in, one small summary out."""
