"""Makes sure that a payoff is a finite number on every path the marginals allow."""

import numpy as np

from motbounds.arrays import Bools, Floats
from motbounds.payoffs.enclosure import Enclosure, trace
from motbounds.payoffs.program import Payoff

LARGEST = 1e100  # Its square, which solvers form, must not overflow either.

_LEVELS = 45
_FOLLOWED = 256
_CHUNK = 20_000

Span = tuple[Floats, Floats]


def find_fault(payoff: Payoff, first: Span, second: Span) -> tuple[float, float, float] | None:
    """A path (s1, s2) on which the payoff is undefined or huge, and its value there; None if there is none.

    Each date comes as the ends of the cells that cover it; an atom is a cell of no length. Cells that
    might hold a pole or a negative root are halved until they are cleared or the fault is pinned down.
    """
    rows = max(_CHUNK // len(second[0]), 1)
    for start in range(0, len(first[0]), rows):
        x = [np.repeat(end[start : start + rows], len(second[0])) for end in first]
        y = [np.tile(end, len(x[0]) // len(end)) for end in second]
        if fault := _search(payoff, np.stack([*x, *y])):
            return fault
    return None


def _search(payoff: Payoff, boxes: Floats) -> tuple[float, float, float] | None:
    for level in range(_LEVELS + 1):
        for x, y in ((0, 2), (0, 3), (1, 2), (1, 3)):
            value = payoff(boxes[x], boxes[y])
            if len(bad := np.flatnonzero(~(np.abs(value) <= LARGEST))):
                return float(boxes[x, bad[0]]), float(boxes[y, bad[0]]), float(value[bad[0]])
        boxes = boxes[:, (boxes[1] > boxes[0]) | (boxes[3] > boxes[2])]
        steps = trace(payoff, (boxes[0], boxes[1]), (boxes[2], boxes[3]))
        unbounded = ~(np.maximum(-steps[-1].low, steps[-1].high) + 0 * boxes[0] <= LARGEST)
        if level == _LEVELS and unbounded.any():
            box = boxes[:, np.argmax(unbounded)]
            return float(box[0]), float(box[2]), np.inf
        doubtful = np.flatnonzero(unbounded | _may_be_undefined(payoff, steps))
        if not len(doubtful):
            break
        boxes = _quartered(boxes[:, doubtful[:: 1 + len(doubtful) // _FOLLOWED]])
    return None


def _may_be_undefined(payoff: Payoff, steps: list[Enclosure]) -> Bools:
    doubt = np.zeros((), dtype=bool)
    for step in payoff.steps:
        if step.op in ("log", "power") or (step.op == "raise" and step.number != round(step.number)):
            base = steps[step.args[0]]
            doubt = doubt | ((base.low < 0) & (base.high >= 0))
    return doubt


def _quartered(boxes: Floats) -> Floats:
    x0, x1, y0, y1 = boxes
    x, y = (x0 + x1) / 2, (y0 + y1) / 2
    parts = [np.stack([*xs, *ys]) for xs in ((x0, x), (x, x1)) for ys in ((y0, y), (y, y1))]
    return np.unique(np.concatenate(parts, axis=1), axis=1)
