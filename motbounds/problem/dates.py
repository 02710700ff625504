"""A request's marginal, of any number of assets, as a law."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.laws.joint import Cloud, Copula, JointLaw, mix_joint
from motbounds.problem.marginals import Marginal, build, build_dates, effective_draws, mixed, reading, shares_of
from motbounds.spec import joint_marginals as spec
from motbounds.spec import marginals as scalar
from motbounds.tables import Table

_ONE_ASSET: dict[str, Any] = {"lognormal": scalar.Lognormal, "normal": scalar.Normal, "uniform": scalar.Uniform}


@dataclass(frozen=True)
class Date:
    """What is known of the assets at one date. With `has_free_dependence`, `law` is only one choice."""

    assets: list[Marginal]
    law: JointLaw
    has_free_dependence: bool = False

    @classmethod
    def of_each(cls, assets: list[Marginal]) -> "Date":
        return cls(assets, Copula.independent([asset.law for asset in assets]), len(assets) > 1)

    def with_asset(self, asset: int, marginal: Marginal) -> "Date":
        assets = [*self.assets[:asset], marginal, *self.assets[asset + 1 :]]
        return replace(self, assets=assets) if marginal.law is self.assets[asset].law else Date.of_each(assets)

    @property
    def draws(self) -> float:
        return min(asset.draws for asset in self.assets)

    @property
    def is_separate(self) -> bool:
        """Whether each asset's law is all that there is to meet, or independent assets meet the rest."""
        return len(self.assets) == 1 or self.has_free_dependence or (math.isinf(self.draws) and self.law.is_independent)


def dates_of(marginals: Mapping[str, spec.AnyMarginal], datasets: Mapping[str, Table], martingale: bool) -> list[Date]:
    """A date for each marginal, given by its pointer. Each asset's own marginals are built together."""
    count = max(map(spec.asset_count, marginals.values()))
    by_date = {pointer: own for pointer, each in marginals.items() if (own := _own_marginals(each, pointer, count))}
    by_asset = [build_dates(dict(own), datasets, martingale) for own in zip(*by_date.values(), strict=True)]
    return [
        _joint_date(marginal, datasets, pointer)
        if isinstance(marginal, spec.JointMarginal)
        else Date.of_each([built[key] for built, (key, _) in zip(by_asset, by_date[pointer], strict=True)])
        for pointer, marginal in marginals.items()
    ]


def _own_marginals(marginal: spec.AnyMarginal, pointer: str, count: int) -> list[tuple[str, scalar.Marginal]]:
    """Each asset's pointer and marginal. A date that is free as a whole is so for all `count` assets."""
    if isinstance(marginal, spec.PerAsset):
        return [(f"{pointer}/assets/{asset}", part) for asset, part in enumerate(marginal.assets)]
    return [] if isinstance(marginal, spec.JointMarginal) else [(pointer, marginal)] * count


def _joint_date(marginal: spec.Joint, datasets: Mapping[str, Table], pointer: str) -> Date:
    date = _joint(marginal, datasets, pointer)
    assets = [replace(asset, pointer=pointer) for asset in date.assets]
    return Date.of_each(assets) if len(assets) == 1 else replace(date, assets=assets)


def _joint(marginal: spec.Joint, datasets: Mapping[str, Table], pointer: str) -> Date:
    count = marginal.asset_count
    match marginal:
        case spec.JointDiscrete():
            return _cloud(np.array(marginal.points), marginal.weights, pointer)
        case spec.JointSamples():
            return _samples(marginal, datasets, pointer)
        case spec.JointMixture():
            return _mixture(marginal, datasets, pointer)
    fields = {name: marginal.each(name) for name in marginal.by_asset if name != "correlation"}
    model = _ONE_ASSET[marginal.type]
    assets = [
        build(model(type=marginal.type, **{name: each[asset] for name, each in fields.items()}), datasets, pointer)
        for asset in range(count)
    ]
    stated = getattr(marginal, "correlation", None)
    matrix = np.array(stated) if isinstance(stated, list) else np.where(np.eye(count), 1.0, stated or 0.0)
    correlation = _correlation(matrix, f"{pointer}/correlation")
    return Date(assets, Copula([asset.law for asset in assets], correlation))


def _correlation(matrix: Floats, pointer: str) -> Floats:
    if np.abs(matrix).max() > 1 + 1e-9 or np.abs(np.diag(matrix) - 1).max() > 1e-9:
        fault = "must have 1 on its diagonal and entries from -1 to 1. Give correlations, not covariances or percents."
    elif np.abs(matrix - matrix.T).max() > 1e-9:
        fault = "is not symmetric. Give each pair the same correlation both ways."
    elif (least := np.linalg.eigvalsh(matrix)[0]) < -1e-9:
        fault = f"has the negative eigenvalue {least:.3g}, so no assets have it. Give a positive semidefinite matrix."
    else:
        return (matrix + matrix.T) / 2
    raise MotboundsError("invalid_request", f"{pointer[1:]} {fault}", pointer)


def _cloud(points: Floats, weights: list[float] | None, pointer: str) -> Date:
    """Each column goes through the one-asset builder, for its checks and warnings."""
    columns = [scalar.Discrete(type="discrete", points=column, weights=weights) for column in points.T.tolist()]
    assets = [build(column, {}, pointer) for column in columns]
    return Date(assets, Cloud(points, None if weights is None else np.array(weights)))


def _samples(marginal: spec.JointSamples, datasets: Mapping[str, Table], pointer: str) -> Date:
    weights, warnings = None, list[str]()
    if marginal.dataset is None:
        values = np.array(marginal.values)
    else:
        with reading(marginal.dataset, datasets, pointer) as (table, warnings):
            values, weights = table.vectors(marginal.columns or [], marginal.weight_column)
    _cloud(np.abs(values).max(axis=0, keepdims=True), None, pointer)  # Refuses prices of an absurd size.
    law, draws = Cloud(values, weights), effective_draws(len(values), weights)
    forwards = marginal.each("forward")
    return Date([Marginal(own, f, draws, warnings=warnings) for own, f in zip(law.assets, forwards, strict=True)], law)


def _mixture(marginal: spec.JointMixture, datasets: Mapping[str, Table], pointer: str) -> Date:
    parts = [_joint(part, datasets, f"{pointer}/components/{i}") for i, part in enumerate(marginal.components)]
    shares, warnings = shares_of(marginal.weights, len(parts), pointer)
    assets = [mixed(each, shares, warnings) for each in zip(*(part.assets for part in parts), strict=True)]
    return Date(assets, mix_joint([part.law for part in parts], shares))
