"""From a bounded sample to the best optimum and the number of components."""
