"""A request's marginal as a law."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.laws.atoms import Atoms
from motbounds.laws.composite import mix
from motbounds.laws.law import Law
from motbounds.laws.parametric import Lognormal, Normal, Uniform
from motbounds.market.dates import strips_of
from motbounds.market.fit import fit
from motbounds.market.sources import table_named
from motbounds.market.strip import Strip
from motbounds.spec import marginals as spec
from motbounds.spec.market import Quotes, Smile
from motbounds.spec.result import Expiry, Repair
from motbounds.tables import Table

_LARGEST_PRICE = 1e30
_LARGEST_SIGMA = 3.0
_LEAST_SPREAD = 1e-7


@dataclass(frozen=True)
class Marginal:
    """What is known of one asset at one date: its `law`, its stated `forward`, and how many `draws` it rests on.

    With `quotes` only bids and asks are known, and at a free date nothing is. `law` is then a stand-in for scales.
    """

    law: Law
    forward: float | None = None
    draws: float = math.inf
    maturity: float | None = None
    warnings: list[str] = field(default_factory=list)
    repairs: list[Repair] = field(default_factory=list)
    expiry: Expiry | None = None
    quotes: Strip | None = None
    pointer: str = ""
    stated: spec.Marginal | None = None

    @property
    def name(self) -> str:
        return self.pointer[1:]

    @property
    def is_free(self) -> bool:
        return isinstance(self.stated, spec.Free)

    @property
    def is_law(self) -> bool:
        return self.quotes is None and not self.is_free

    def noting(self, warning: str, repairs: Sequence[Repair]) -> "Marginal":
        return replace(self, warnings=[*self.warnings, warning], repairs=[*self.repairs, *repairs])

    @property
    def discount_factor(self) -> float | None:
        """That of its expiry, if it comes from quotes, or the one that a free date states."""
        if isinstance(self.stated, spec.Free):
            return self.stated.discount_factor
        return self.expiry.discount_factor if self.expiry else None


def build_dates(
    marginals: Mapping[str, spec.Marginal], datasets: Mapping[str, Table], martingale: bool
) -> dict[str, Marginal]:
    """One asset's dates, by pointer. For a martingale, smiles and quotes are fitted together, in convex order."""
    listed = {key: m for key, m in marginals.items() if isinstance(m, Quotes | Smile)}
    quoted = {key: m for key, m in listed.items() if isinstance(m, Quotes) and m.constraint == "bid_ask"}
    built = _fitted({key: m for key, m in listed.items() if key not in quoted}, datasets, martingale)
    for strip in strips_of(quoted, datasets, martingale):
        built[strip.pointer] = replace(_of_strip(Lognormal(strip.forward, strip.deviation), strip), quotes=strip)
    later = None
    for key, marginal in reversed(list(marginals.items())):
        own = _free(marginal, later, key) if isinstance(marginal, spec.Free) else built.get(key)
        built[key] = later = replace(own or build(marginal, datasets, key), pointer=key, stated=marginal)
    return {key: built[key] for key in marginals}


def _free(marginal: spec.Free, later: Marginal | None, pointer: str) -> Marginal:
    if later is None:
        detail = f"{pointer[1:]} is free, and no later date has a law or quotes, so nothing bounds it. Add such a date."
        raise MotboundsError("invalid_request", detail, pointer)
    growth = marginal.forward / later.law.mean if marginal.forward and later.law.mean > 0 else 1.0
    return Marginal(later.law.moved(growth), marginal.forward)


def _of_strip(law: Law, strip: Strip, maturity: float | None = None) -> Marginal:
    return Marginal(law, strip.forward, math.inf, maturity, strip.warnings, strip.repairs, strip.report)


def build(marginal: spec.Marginal, datasets: Mapping[str, Table], pointer: str) -> Marginal:
    """A sample that states its forward still has its own mean here: `order.align` moves it."""
    match marginal:
        case spec.Lognormal():
            return _lognormal(marginal, pointer)
        case spec.Normal(mean=mean, std=std):
            _check_size(pointer, mean, std)
            return Marginal(Normal(mean, std) if std else Atoms(np.array([mean])))
        case spec.Uniform(low=low, high=high):
            _check_size(pointer, low / 2 + high / 2, high / 2 - low / 2)
            return Marginal(Uniform(low, high))
        case spec.Discrete():
            shares, warnings = shares_of(marginal.weights, len(marginal.points), pointer)
            return Marginal(_atoms(np.array(marginal.points), shares, pointer), warnings=warnings)
        case spec.Samples():
            return _samples(marginal, datasets, pointer)
        case spec.Mixture():
            return _mixture(marginal, datasets, pointer)
        case spec.Free():
            raise MotboundsError(
                "invalid_request", f"{pointer[1:]} is free, which is no law to mix. Give one.", pointer
            )
        case Quotes() | Smile():
            return _fitted({pointer: marginal}, datasets, False)[pointer]


def _fitted(
    marginals: Mapping[str, Quotes | Smile], datasets: Mapping[str, Table], ordered: bool
) -> dict[str, Marginal]:
    for pointer, marginal in marginals.items():
        if isinstance(marginal, Quotes) and marginal.constraint == "bid_ask":
            raise MotboundsError(
                "invalid_request",
                f'{pointer[1:]} has the constraint "bid_ask", which gives no single law. It cannot stand in a '
                'mixture. Set constraint to "fitted".',
                f"{pointer}/constraint",
            )
    found = fit(strips_of(marginals, datasets, ordered), ordered) if marginals else []
    return {
        pointer: _of_strip(law, strip, getattr(marginal, "maturity", None))
        for (pointer, marginal), (law, strip) in zip(marginals.items(), found, strict=True)
    }


def _check_size(pointer: str, level: float, spread: float) -> None:
    size = max(abs(level), spread)
    if size > _LARGEST_PRICE or 0 < size < 1 / _LARGEST_PRICE:
        detail = f"has prices of about {size:.3g}, beyond 1e-30 to 1e30. Change their unit."
    elif 0 < spread < _LEAST_SPREAD * abs(level):
        detail = (
            f"spreads by only {spread:.3g} around {level:.6g}, too little to resolve. "
            "Give it as one discrete point, or measure prices from that level."
        )
    else:
        return
    raise MotboundsError("invalid_request", f"{pointer[1:]} {detail}", pointer)


def _lognormal(marginal: spec.Lognormal, pointer: str) -> Marginal:
    sigma = marginal.volatility * math.sqrt(marginal.maturity)
    if sigma > _LARGEST_SIGMA:
        raise MotboundsError(
            "invalid_request",
            f"{pointer[1:]} has a volatility times root maturity of {sigma:.3g}; the most is "
            f"{_LARGEST_SIGMA:g}. Give volatility as a fraction (0.2 for 20%) and maturity in years.",
            f"{pointer}/volatility",
        )
    _check_size(pointer, marginal.forward, marginal.forward * sigma)
    law = Lognormal(marginal.forward, sigma) if sigma else Atoms(np.array([marginal.forward]))
    return Marginal(law, marginal.forward, maturity=marginal.maturity)


def _atoms(points: Floats, weights: Floats | None, pointer: str) -> Atoms:
    _check_size(pointer, float(np.abs(points).max()), 0.0)
    return Atoms(points, weights)


def shares_of(weights: list[float] | None, count: int, pointer: str) -> tuple[Floats, list[str]]:
    if weights is None:
        return np.full(count, 1 / count), []
    shares, total = np.array(weights) / max(weights), sum(weights)
    warning = f"The weights of {pointer[1:]} sum to {total:.9g}. They were rescaled to sum to 1."
    return shares / shares.sum(), [warning] if abs(total - 1) > 1e-9 else []


@contextmanager
def reading(name: str, datasets: Mapping[str, Table], pointer: str) -> Iterator[tuple[Table, list[str]]]:
    """A dataset and its warnings. A refusal to read it is placed at the marginal's `pointer`."""
    table = table_named(name, datasets, pointer)
    try:
        yield table, [f"Dataset {name}: {warning}" for warning in table.warnings]
    except MotboundsError as error:
        raise error.within("", pointer + error.pointer) from None


def _samples(marginal: spec.Samples, datasets: Mapping[str, Table], pointer: str) -> Marginal:
    weights, warnings = None, list[str]()
    if marginal.dataset is None:
        values = np.array(marginal.values)
    else:
        with reading(marginal.dataset, datasets, pointer) as (table, warnings):
            values, weights = table.samples(marginal.columns[0] if marginal.columns else None, marginal.weight_column)
    law = _atoms(values, weights, pointer)
    return Marginal(law, marginal.forward, effective_draws(len(values), weights), warnings=warnings)


def effective_draws(count: int, weights: Floats | None) -> float:
    """How many equally likely draws would be as precise."""
    shares = np.ones(count) if weights is None else weights / weights.max()
    return float(shares.sum() ** 2 / (shares @ shares))


def _mixture(marginal: spec.Mixture, datasets: Mapping[str, Table], pointer: str) -> Marginal:
    parts = [
        build(component, datasets, f"{pointer}/components/{index}")
        for index, component in enumerate(marginal.components)
    ]
    return mixed(parts, *shares_of(marginal.weights, len(parts), pointer))


def mixed(parts: Sequence[Marginal], shares: Floats, warnings: list[str]) -> Marginal:
    noise = float(shares**2 @ [1 / part.draws for part in parts])
    maturities, forwards = {part.maturity for part in parts}, [part.forward for part in parts if part.forward]
    return Marginal(
        mix([part.law for part in parts], shares),
        forward=float(shares @ forwards) if len(forwards) == len(parts) else None,
        draws=1 / noise if noise else math.inf,
        maturity=maturities.pop() if len(maturities) == 1 else None,
        warnings=warnings + [warning for part in parts for warning in part.warnings],
        repairs=[repair for part in parts for repair in part.repairs],
    )
