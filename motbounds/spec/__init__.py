"""What users send and get back. Nothing here computes."""

from motbounds.spec.base import Model, Number, validate
from motbounds.spec.request import BoundsRequest, SideName, parse_request
from motbounds.spec.result import BoundsResult, Hedge, Maps, Paths, Progress, Side

__all__ = [
    "BoundsRequest",
    "BoundsResult",
    "Hedge",
    "Maps",
    "Model",
    "Number",
    "Paths",
    "Progress",
    "Side",
    "SideName",
    "parse_request",
    "validate",
]
