"""From parts to a Dataset: selected, and then loaded, written to a store, or left in place."""
