"""The paper's primal-dual algorithm: networks for the maps and the potential, trained against each other."""
