"""Marginals as Python objects. Each has the fields of the request's marginal of that `type`, and is checked with it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from datetime import date
from os import PathLike
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from motbounds.spec.base import shown
from motbounds.tables import Table


@dataclass(frozen=True, eq=False, repr=False)
class Marginal:
    type: ClassVar[str]

    def stated(self) -> dict[str, Any]:
        """The fields that are set."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={_brief(v)}' for name, v in self.stated().items())})"


def _brief(value: Any) -> str:
    return f"<array {value.shape}>" if isinstance(value, np.ndarray) else shown(value)


@dataclass(frozen=True, eq=False, repr=False)
class Lognormal(Marginal):
    """`volatility` is a fraction a year, and `maturity` is in years. Lists describe several assets."""

    type = "lognormal"
    forward: ArrayLike
    volatility: ArrayLike
    maturity: ArrayLike
    correlation: ArrayLike | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Normal(Marginal):
    """Lists describe several assets."""

    type = "normal"
    mean: ArrayLike
    std: ArrayLike
    correlation: ArrayLike | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Uniform(Marginal):
    """Lists describe independent assets."""

    type = "uniform"
    low: ArrayLike
    high: ArrayLike


@dataclass(frozen=True, eq=False, repr=False)
class Discrete(Marginal):
    """An exact law on `points`, [atoms] or [atoms, assets]. `weights` are equal if left out."""

    type = "discrete"
    points: ArrayLike
    weights: ArrayLike | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Samples(Marginal):
    """Draws, [draws] or [draws, assets], or `columns` of a file. `forward` is their true mean."""

    type = "samples"
    values: ArrayLike | None = None
    forward: ArrayLike | None = None
    _: KW_ONLY
    dataset: str | PathLike[str] | Table | None = None
    columns: str | Sequence[str] | None = None
    weight_column: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Mixture(Marginal):
    """`components` are marginals in any form. `weights` are equal if left out."""

    type = "mixture"
    components: Sequence[Any]
    weights: ArrayLike | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Smile(Marginal):
    """Black's implied `volatilities` at `strikes`."""

    type = "smile"
    forward: float
    maturity: float
    strikes: ArrayLike
    volatilities: ArrayLike


@dataclass(frozen=True, eq=False, repr=False)
class Quotes(Marginal):
    """One expiry of an option chain: a path, a `Table`, or a pandas DataFrame. `read_options` say how to read it."""

    type = "quotes"
    dataset: Any
    expiry: str | date | float
    constraint: Literal["bid_ask", "fitted"] | None = None
    _: KW_ONLY
    forward: float | None = None
    discount_factor: float | None = None
    quote_date: str | date | None = None
    exercise: Literal["european", "american"] | None = None
    max_repair: float | None = None
    read_options: Mapping[str, Any] | None = None


@dataclass(frozen=True, eq=False, repr=False)
class PerAsset(Marginal):
    """A marginal in any form for each asset. The bound is over every dependence between them."""

    type = "per_asset"
    assets: Sequence[Any]


@dataclass(frozen=True, eq=False, repr=False)
class Free(Marginal):
    """A date that the payoff reads, and at which nothing is quoted."""

    type = "free"
    forward: float | None = None
    discount_factor: float | None = None
