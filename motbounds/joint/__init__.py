"""Several assets, or other than two dates. Only `pricing` and the `solvers` package import torch."""
