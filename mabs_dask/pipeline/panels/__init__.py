"""A fit to a panel of lineages, in which each sample gets the few that it needs."""
