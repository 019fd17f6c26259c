"""The search for the number of components and their best weights, on rows in memory."""
