"""The kinds of structure. Each is a `PatternSet`."""
