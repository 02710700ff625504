"""A request's marginal, of any number of assets, as a law."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.joint.laws import Cloud, Copula, JointLaw, blend
from motbounds.marginals.build import Marginal, build, build_dates, reading
from motbounds.spec import joint_marginals as spec
from motbounds.spec import marginals as scalar
from motbounds.tables import Table

_ONE_ASSET: dict[str, Any] = {"lognormal": scalar.Lognormal, "normal": scalar.Normal, "uniform": scalar.Uniform}


@dataclass(frozen=True)
class Date:
    """What is known of the assets at one date. With `is_free` their dependence is not, and `law` is one choice."""

    assets: list[Marginal]
    law: JointLaw
    is_free: bool = False

    @classmethod
    def of_each(cls, assets: list[Marginal]) -> "Date":
        return cls(assets, Copula.independent([asset.law for asset in assets]), len(assets) > 1)

    @property
    def draws(self) -> float:
        return min(asset.draws for asset in self.assets)

    @property
    def is_separate(self) -> bool:
        """Whether each asset's law is all that there is to meet, or independent assets meet the rest."""
        return len(self.assets) == 1 or self.is_free or (math.isinf(self.draws) and self.law.is_independent)


def build_chain(marginals: Sequence[spec.AnyMarginal], datasets: Mapping[str, Table], martingale: bool) -> list[Date]:
    """Every date of a request. Each asset's own marginals are built together, so that smiles are fitted in order."""
    own: dict[int, dict[str, scalar.Marginal]] = defaultdict(dict)
    pointers: list[list[str]] = [[] for _ in marginals]
    for date, marginal in enumerate(marginals):
        if not isinstance(marginal, spec.JointMarginal):
            is_listed = isinstance(marginal, spec.PerAsset)
            for asset, part in enumerate(marginal.assets if isinstance(marginal, spec.PerAsset) else [marginal]):
                pointers[date].append(f"/marginals/{date}" + f"/assets/{asset}" * is_listed)
                own[asset][pointers[date][-1]] = part
    built: dict[str, Marginal] = {}
    for parts in own.values():
        built |= zip(parts, build_dates(list(parts.values()), datasets, list(parts), martingale), strict=True)
    return [
        build_joint(marginal, datasets, f"/marginals/{date}")
        if isinstance(marginal, spec.JointMarginal)
        else Date.of_each([built[pointer] for pointer in pointers[date]])
        for date, marginal in enumerate(marginals)
    ]


def build_joint(marginal: spec.Joint, datasets: Mapping[str, Table], pointer: str) -> Date:
    date = _joint(marginal, datasets, pointer)
    return Date.of_each(date.assets) if len(date.assets) == 1 else date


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
    correlation = np.eye(count) if stated is None else _correlation(np.array(stated), f"{pointer}/correlation")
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
    shares = np.ones(len(values)) if weights is None else weights / weights.max()
    law, draws = Cloud(values, shares), float(shares.sum() ** 2 / (shares @ shares))
    forwards = marginal.each("forward")
    return Date([Marginal(own, f, draws, warnings=warnings) for own, f in zip(law.assets, forwards, strict=True)], law)


def _mixture(marginal: spec.JointMixture, datasets: Mapping[str, Table], pointer: str) -> Date:
    parts = [_joint(part, datasets, f"{pointer}/components/{i}") for i, part in enumerate(marginal.components)]
    shares = np.array(marginal.weights or np.ones(len(parts)))
    warnings = _cloud(np.zeros((len(parts), 1)), marginal.weights, pointer).assets[0].warnings
    shares = shares / shares.max() / (shares / shares.max()).sum()
    law = blend([part.law for part in parts], shares)
    noise = float(shares**2 @ [1 / part.draws for part in parts])
    assets = []
    for index, own in enumerate(law.assets):
        each = [part.assets[index] for part in parts]
        mixed = Marginal(own, draws=1 / noise if noise else math.inf)
        forwards = [asset.forward for asset in each if asset.forward is not None]
        forward = float(shares @ forwards) if len(forwards) == len(each) else None
        assets.append(replace(mixed, forward=forward, warnings=warnings + [w for a in each for w in a.warnings]))
    return Date(assets, law)
