"""The kinds of noise. Each is a `Likelihood`."""
