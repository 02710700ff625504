"""The best mixture of some models that meets the information. It keeps whatever marginals they all meet."""

from collections.abc import Sequence

import numpy as np

from motbounds.arrays import Floats
from motbounds.solvers.basket.deadline import Deadline
from motbounds.solvers.basket.highs import PRECISE, Program
from motbounds.solvers.basket.problem import Basket, Coupling

_MOST_HELD = 30.0  # The price of missing the information, in sizes. It caps the holdings while no mixture meets it.


def mixed(
    basket: Basket, couplings: Sequence[Coupling], prices: Floats, deadline: Deadline
) -> tuple[Coupling, Floats] | None:
    """`prices` is [1 + information, couplings]. With the mixture come the holdings at which all its parts tie."""
    program, sizes = Program(), basket.sizes
    shares = program.columns(len(couplings), prices[0] / sizes[0])
    program.put(program.rows(1, 1.0, 1.0), shares, 1.0)
    rows = program.rows(len(basket.bands), *(basket.bands / sizes[1:, None]).T)
    program.put(rows[:, None], shares, prices[1:] / sizes[1:, None])
    program.put(rows, program.columns(2 * len(rows), -_MOST_HELD).reshape(2, -1), np.array([[1.0], [-1.0]]))
    program.load(**PRECISE)
    if not program.run(deadline):
        return None
    solution, duals = program.solution()
    parts = [(share, part) for share, part in zip(solution[shares], couplings, strict=True) if share > 0]
    points = np.concatenate([part.points for _, part in parts])
    masses = np.concatenate([share * part.masses for share, part in parts])
    return Coupling(points, masses), sizes[0] * duals[rows] / sizes[1:]
