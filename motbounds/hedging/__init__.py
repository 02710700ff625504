"""A potential at the second date into a checked hedge and its cost."""
