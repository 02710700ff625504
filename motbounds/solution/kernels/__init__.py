"""A solver's maps as functions of the first price. They run on NumPy, so the API needs no torch."""
