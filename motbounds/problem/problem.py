"""The one problem that every solver sees: a payoff of a path, and what is known of each date."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from motbounds.arrays import AnyArray, Floats
from motbounds.errors import MotboundsError
from motbounds.laws import Atoms
from motbounds.laws.order import calendar_spread
from motbounds.payoffs import PathPayoff
from motbounds.payoffs.automaton import Automaton, automaton_of
from motbounds.payoffs.finite import LARGEST
from motbounds.problem.dates import Date
from motbounds.problem.marginals import Marginal

REACH = 5.5  # In normal scores. Beyond it lies less than 1e-7 of an asset's mass.

_MOST_ATOMS = 256
_PROBES = 2048


@dataclass(frozen=True)
class Information:
    """Another payoff, and the range of its price. Like every payoff it is valued at the last date: undiscounted."""

    payoff: PathPayoff
    bid: float  # Minus infinity if there is none.
    ask: float  # Likewise, infinity.
    pointer: str


@dataclass(frozen=True)
class Constraints:
    """What else a model must meet. A step's return is r = s[t + 1] * F[t] / (s[t] * F[t + 1]) - 1.

    `moves` is the range of every r. `step_variance` has, for each step, the range of r ** 2's mean given the past.
    """

    information: tuple[Information, ...] = ()
    moves: tuple[float, float] | None = None
    step_variance: tuple[tuple[float, float], ...] | None = None

    @property
    def pointers(self) -> list[str]:
        """Of those that are set."""
        fields = {"information": self.information, "assumptions/moves": self.moves}
        return [f"/{name}" for name, value in (fields | {"assumptions": self.step_variance}).items() if value]

    @property
    def has_assumptions(self) -> bool:
        return bool(self.moves or self.step_variance)


@dataclass(frozen=True)
class Problem:
    """Paths are [..., dates, assets] in the user's units. With `martingale`, so is a path over `forwards`.

    With `exercise`, the holder may give up the payoff at any date that has an entry there, and take that instead.
    """

    payoff: PathPayoff
    dates: list[Date]
    forwards: Floats
    martingale: bool
    discount_factor: float
    constraints: Constraints = Constraints()
    exercise: tuple[PathPayoff | None, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.dates), len(self.dates[0].assets)

    @property
    def is_plain(self) -> bool:
        """Whether it is a payoff and a law at each date, and nothing else."""
        return not (self.constraints.pointers or self.exercise) and all(each.is_law for each in self.marginals)

    @cached_property
    def automaton(self) -> Automaton:
        """For one asset: the memory of the payoff and of the information. Raises `TooMuchMemoryError`."""
        return automaton_of([self.payoff, *(each.payoff for each in self.constraints.information)], self.exercise)

    @property
    def marginals(self) -> list[Marginal]:
        return [marginal for date in self.dates for marginal in date.assets]

    @cached_property
    def centre(self) -> Floats:
        return np.array([date.law.mean for date in self.dates])

    @cached_property
    def stds(self) -> Floats:
        return np.array([[law.std for law in date.law.assets] for date in self.dates])

    @cached_property
    def spread(self) -> Floats:
        """z = (path - centre) / spread is of about unit size, and is a martingale if the path is one."""
        spread = self.stds[-1] * self.forwards / self.forwards[-1] if self.martingale else self.stds
        return np.where(spread > 0, spread, self.forwards)

    def standard(self, paths: AnyArray) -> AnyArray:
        return (paths - self.centre) / self.spread

    @cached_property
    def atoms(self) -> dict[tuple[int, int], Floats]:
        """The prices that an asset can take at a date, where they are few. Hedges hold on those alone."""
        return {
            (index, asset): law.points
            for index, date in enumerate(self.dates)
            for asset, law in enumerate(date.law.assets)
            if isinstance(law, Atoms) and len(law.points) <= _MOST_ATOMS
            if date.is_separate or math.isinf(date.draws)
        }

    @cached_property
    def domain(self) -> Floats:
        """[dates, assets, 2]: each price's range. For a martingale it holds the range of the date before."""
        scores = np.array([-REACH, REACH])
        marks = [[np.append(law.at_score(scores), law.landmarks()) for law in date.law.assets] for date in self.dates]
        low, high = (np.array([[end(prices) for prices in date] for date in marks]) for end in (np.min, np.max))
        for index in range(1, len(low) if self.martingale else 0):
            growth = self.forwards[index] / self.forwards[index - 1]
            low[index], high[index] = (
                np.minimum(low[index], growth * low[index - 1]),
                np.maximum(high[index], growth * high[index - 1]),
            )
        return np.stack([low, high], axis=-1)

    def unrelated_paths(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws with the right law at each date, and no tie between the dates."""
        levels = rng.random((len(self.dates), count, self.shape[1] + 1)) * (1 - 1e-9) + 5e-10
        paths = np.stack([date.law.at_levels(own) for date, own in zip(self.dates, levels, strict=True)], axis=1)
        return np.clip(paths, self.domain[..., 0], self.domain[..., 1])

    @cached_property
    def size(self) -> float:
        """The payoff's mean absolute deviation on unrelated paths. Always positive."""
        values = self.payoff(self.unrelated_paths(_PROBES, np.random.default_rng(0)))
        return max(float(np.abs(values - values.mean()).mean()), 1e-6 * abs(float(values.mean()))) or 1.0

    @cached_property
    def usual_payoff(self) -> float:
        """The lower quartile of the payoff's size where it pays anything, which no rare, vast payment can move.

        It is taken on unrelated paths and on paths that keep their rank, whichever gives less.
        """
        unrelated = self.unrelated_paths(_PROBES, np.random.default_rng(0))
        sizes = [np.abs(self.payoff(paths)) for paths in (unrelated, np.sort(unrelated, axis=0))]
        paid = [each[each > 1e-9 * self.stds.max()] for each in sizes]
        return min((float(np.quantile(each, 0.25)) for each in paid if len(each)), default=math.inf)

    @cached_property
    def call_scale(self) -> Floats:
        """[dates, assets]: what an error in a call price is measured against, as for one asset and two dates."""
        scales = np.zeros(self.shape)
        for index, asset in np.ndindex(*self.shape):
            law = self.dates[index].law.assets[asset]
            scales[index, asset] = law.option(np.array([law.mean]), 1)[0] or abs(law.mean) or 1.0
            if self.martingale and index:
                growth = self.forwards[index, asset] / self.forwards[index - 1, asset]
                before = self.dates[index - 1].law.assets[asset].moved(growth)
                gain = calendar_spread(before, law, law.at_score(np.linspace(-3.0, 3.0, 49))).max()
                scales[index, asset] = max(2 * gain, 0.04 * scales[index, asset])
        return scales

    def refuse_faults(self, paths: Floats) -> Floats:
        """The payoff on paths [n, dates, assets], all of which the marginals allow; it must be a number on each."""
        values = self.payoff(paths)
        for index in np.flatnonzero(~(np.abs(values) <= LARGEST))[:1]:
            raise self._fault(paths[index], "is undefined" if np.isnan(values[index]) else "overflows or is infinite")
        return values

    def probed(self) -> "Problem":
        """Tries the payoff on typical paths, at the ends of the domain, and where a divisor changes sign."""
        rng = np.random.default_rng(0)
        typical = self.unrelated_paths(_PROBES, rng)
        ends = np.where(rng.random(typical.shape) < 0.5, self.domain[..., 0], self.domain[..., 1])
        share = np.geomspace(0.5 / self.centre.size, 2.0, _PROBES)[:, None, None]
        paths = np.concatenate([typical, np.where(rng.random(typical.shape) < share, ends, typical)])
        values = self.refuse_faults(paths)
        if len(self.atoms) < self.centre.size:
            self._refuse_poles(paths, 1e6 * (np.abs(values).max() + self.size))
        laws = [law for date in self.dates for law in date.law.assets]
        is_cut = any(law.tail(np.array([high]), 1)[0] for law, high in zip(laws, self.domain[..., 1].flat, strict=True))
        if is_cut and np.ptp(values) * ndtr(-REACH) > 0.01 * self.size:
            raise heavy_tails("1e-7")
        return self

    def _refuse_poles(self, paths: Floats, huge: float) -> None:
        steps, values = self.payoff.steps, self.payoff.trace(paths)
        divisors = {s.args[-1] for s in steps if s.op == "divide" or (s.op == "raise" and s.number < 0)}
        for index in sorted(divisors):
            if values[index].ndim < 2:
                continue
            for column in np.flatnonzero((values[index] < 0).any(axis=0) & (values[index] > 0).any(axis=0))[:1]:
                below, above = (paths[np.nanargmax(sign * values[index][:, column])] for sign in (-1, 1))
                for _ in range(60):
                    middle = (below + above) / 2
                    is_above = self.payoff.trace(middle)[index][column] > 0
                    below, above = (below, middle) if is_above else (middle, above)
                if not np.all(np.abs(self.payoff(np.stack([below, above]))) <= huge):
                    raise self._fault(above, "is infinite")

    @staticmethod
    def fault_somewhere(price: str) -> MotboundsError:
        return MotboundsError(
            "invalid_payoff",
            f"The payoff is undefined or unbounded for some {price} that the marginals allow. Keep logs and roots to "
            "positive values and divisors away from zero, with max() or where(), or change the marginals.",
            "/payoff",
        )

    def _fault(self, path: Floats, cause: str) -> MotboundsError:
        prices = np.array2string(path.squeeze(), precision=6, threshold=24, separator=", ").replace("\n", "")
        return MotboundsError(
            "invalid_payoff",
            f"The payoff {cause} on the path {prices}, where the marginals have mass. Keep logs and roots to "
            "positive values and divisors away from zero, with max() or where(), or change the marginals.",
            "/payoff",
            path=path.squeeze().tolist(),
        )


def heavy_tails(rarity: str) -> MotboundsError:
    return MotboundsError(
        "invalid_payoff",
        "The payoff grows so fast in the marginals' tails that its price is infinite, or rests on paths "
        f"rarer than {rarity}. Cap the payoff, or use marginals with lighter tails.",
        "/payoff",
    )
