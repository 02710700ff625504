"""What solvers return: a hedge and a model for each leg, the verdict on them, and their stored form."""
