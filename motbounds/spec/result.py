"""What a solve returns. Every figure is in the user's units, and none can be NaN."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Output(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Side(Output):
    value: float = Field(description="The method's own estimate of the bound. Not a bound unless converged.")
    hedge_cost: float = Field(description="The cost of a checked hedge: the number that is safe to rely on.")
    model_price: float = Field(description="The payoff's price under the returned maps.")
    marginal_error: float = Field(description="The largest error in a call price that those maps make.")
    guarantee: Literal["pathwise", "sampled"] = Field(
        description="The hedge was checked over its whole domain, or by a search on fresh points."
    )
    standard_error: float | None = Field(None, description="Of `hedge_cost`, when the guarantee is `sampled`.")
    converged: bool = Field(description="The three prices agree within the tolerance; the marginals are met.")
    gap: float = Field(description="The spread of the three prices, as a share of the result's `scale`.")


class Repair(Output):
    kind: Literal["mean", "convex_order"]
    marginal: int = Field(description="The index of the marginal that was changed.")
    size: float = Field(description="The move of its mean, or the largest rise in one of its call prices.")
    strike: float | None = Field(None, description="Where that rise is.")


class BoundsResult(Output):
    method: str
    device: str
    seed: int
    warnings: list[str]
    lower: Side | None = None
    upper: Side | None = None
    scale: float = Field(description="What the tolerance is a share of: the width, or a floor if it has none.")
    repairs: list[Repair] = []
    seconds: float = Field(description="How long the solve took, hedges included.")


class Progress(Output):
    fraction: float = Field(ge=0, le=1)
    stage: str


class Polyline(Output):
    """A function that is linear between its knots."""

    knots: list[float]
    values: list[float]


class Hedge(Output):
    """Pays `static[0](s1) + static[1](s2) + delta[0](s1) * (s2 * forwards[0] / forwards[1] - s1)`."""

    domain: list[tuple[float, float]]
    static: list[Polyline]
    delta: list[Polyline]
    forwards: list[float] = Field(description="Both are 1 where the marginals state no forwards.")
    discount_factor: float
    on_atoms: list[bool] = Field(description="For each date: the hedge holds on the knots alone, its atoms.")


class Maps(Output):
    """From `points[i]` at the first date the price goes to `targets[i][k]` with chance `weights[i][k]`."""

    points: list[float]
    targets: list[list[float]]
    weights: list[list[float]]


class Paths(Output):
    paths: list[list[float]]
