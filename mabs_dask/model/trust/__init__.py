"""How far a fit can be believed: warnings and the bootstrap."""
