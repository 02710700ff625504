"""Potentials to start from. Most of a payoff can often be replicated, and training would be slow to find that part."""

import numpy as np

from motbounds.arrays import Floats
from motbounds.solvers.lattice.axes import Axes

_SCORES = np.array([-1.5, -0.75, 0.0, 0.75, 1.5])  # Of the strikes. The usual paths cannot fit more, or farther ones.
_RIDGE = 1e-3  # Of each instrument's variance. Neighbouring dates' options are nearly collinear.


def fitted_statics(axes: Axes, knots: list[Floats]) -> list[Floats]:
    """At the `knots`: the calls of a least-squares hedge of the payoff on usual paths, which also trades the asset."""
    x = axes.usual_paths / [axis.growth for axis in axes.dates]
    strikes = [
        np.union1d(axis.law.at_score(_SCORES), axis.kinks[: len(_SCORES)]) if len(own) else own
        for axis, own in zip(axes.dates, knots, strict=True)
    ]
    calls = [np.maximum(x[:, [date]] - own, 0.0) for date, own in enumerate(strikes)]
    steps = np.diff(x, prepend=axes.forward)
    pays = np.hstack([*calls, steps, steps[:, 1:] * np.tanh((x[:, :-1] - axes.forward) / axes.spread)])
    pays, payoff = pays - pays.mean(axis=0), axes.problem.payoff(axes.usual_paths[..., None])
    products = pays.T @ pays
    held = np.linalg.lstsq(products + _RIDGE * np.diag(products.diagonal()), pays.T @ (payoff - payoff.mean()))[0]
    by_date = np.split(held, np.cumsum([len(own) for own in strikes]))
    return [np.maximum(at[:, None] - own, 0.0) @ each for at, own, each in zip(knots, strikes, by_date, strict=False)]
