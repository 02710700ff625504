"""A solved side of one leg, as it is stored and served. Each kind works in NumPy."""
