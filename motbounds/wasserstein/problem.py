"""Distance and generator requests into laws and rows. Whatever can be refused before solving is refused here."""

from collections.abc import Mapping

import numpy as np

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.laws import Atoms
from motbounds.laws.joint import Cloud, JointLaw
from motbounds.problem.dates import dates_of
from motbounds.spec.joint_marginals import AnyMarginal, JointSamples
from motbounds.spec.marginals import Samples
from motbounds.spec.wasserstein import DistanceMethod, DistanceRequest, GeneratorRequest
from motbounds.tables import Table
from motbounds.wasserstein import exact

_FEWEST_ROWS, _DRAWN_ROWS, _MOST_ROWS = 200, 2**14, 200_000  # Fewer cannot be judged; more add only memory.


def _law(marginal: AnyMarginal, datasets: Mapping[str, Table], pointer: str) -> tuple[JointLaw, list[str]]:
    (date,) = dates_of({pointer: marginal}, datasets, martingale=False)
    for quoted in (asset for asset in date.assets if not asset.is_law):
        detail = f'{quoted.name} has the constraint "bid_ask", which gives no single law. Set constraint to "fitted".'
        raise MotboundsError("invalid_request", detail, f"{quoted.pointer}/constraint")
    if date.has_free_dependence:
        raise MotboundsError("invalid_request", "per_asset leaves the dependence open. Give a joint law.", pointer)
    law, (own, *_) = date.law, date.law.assets
    if len(law.assets) == 1 and isinstance(own, Atoms):
        law = Cloud(own.points[:, None], own.masses)
    return law, list(dict.fromkeys(warning for asset in date.assets for warning in asset.warnings))


def prepare_distance(
    request: DistanceRequest, datasets: Mapping[str, Table]
) -> tuple[JointLaw, JointLaw, DistanceMethod, list[str]]:
    (first, said), (second, also) = (_law(m, datasets, f"/marginals/{i}") for i, m in enumerate(request.marginals))
    is_line = len(first.assets) == 1
    suits_lp = isinstance(first, Cloud) and isinstance(second, Cloud) and exact.fits(first, second)
    method = request.solver.method or ("frechet_hoeffding" if is_line else "lp" if suits_lp else "neural")
    if method == "frechet_hoeffding" and not is_line:
        fault = "The Frechet-Hoeffding formula holds in one dimension only."
    elif method == "lp" and not suits_lp:
        fault = f"The method lp takes discrete laws or samples, with up to {exact.LIMITS}."
    else:
        return first, second, method, list(dict.fromkeys(said + also))
    raise MotboundsError("invalid_request", f"{fault} Leave out solver.method.", "/solver/method")


def prepare_rows(request: GeneratorRequest, datasets: Mapping[str, Table]) -> tuple[Floats, list[str]]:
    """The rows to learn, shuffled: a sample's own, or draws of any other law."""
    marginal, rng = request.marginal, np.random.default_rng(request.solver.seed)
    law, warnings = _law(marginal, datasets, "/marginal")
    if not isinstance(marginal, Samples | JointSamples):
        rows = law.at_levels(rng.random((_DRAWN_ROWS, len(law.assets) + 1)))
    elif marginal.weight_column is not None:
        detail = "A generator is judged on held-out rows, so they must be equally likely. Remove weight_column."
        raise MotboundsError("invalid_request", detail, "/marginal/weight_column")
    elif marginal.dataset is None:
        rows = np.array(marginal.values).reshape(-1, len(law.assets))
    elif isinstance(marginal, JointSamples):
        rows = datasets[marginal.dataset].vectors(marginal.columns or [])[0]
    else:
        rows = datasets[marginal.dataset].samples(marginal.columns[0] if marginal.columns else None)[0][:, None]
    if request.returns:
        if rows.min() <= 0:
            detail = f"Returns need positive prices, and the sample holds {rows.min():g}. Remove returns, or that row."
            raise MotboundsError("invalid_request", detail, "/returns")
        rows = np.diff(np.log(rows), axis=0) if request.returns == "log" else rows[1:] / rows[:-1] - 1
    if len(rows) < _FEWEST_ROWS or not np.ptp(rows, axis=0).all():
        detail = f"A generator needs at least {_FEWEST_ROWS} rows, and no constant column. It has {len(rows)} rows."
        raise MotboundsError("invalid_request", detail, "/marginal")
    if len(rows) > _MOST_ROWS:
        warnings.append(f"The generator used {_MOST_ROWS:,} of the {len(rows):,} rows, chosen at random.")
    return rng.permutation(rows)[:_MOST_ROWS], warnings
