"""Several assets, or other than two dates. Only `neural`, `hedging` and `pricing` import torch."""
