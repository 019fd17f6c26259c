"""Input formats, each giving the same Dataset, and the stores that the package writes."""
