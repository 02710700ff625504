"""What a solve returns. Every figure is in the user's units, and none can be NaN."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

Right = Literal["call", "put"]
Source = Literal["request", "file", "parity", "assumed"]
Tails = Literal["settled", "domain_dependent", "unbounded", "unchecked"]
RepairKind = Literal["mean", "convex_order", "intrinsic", "parity", "vertical", "butterfly", "calendar", "fit"]


class Output(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Side(Output):
    value: float = Field(description="The method's own estimate of the bound. Not a bound unless converged.")
    hedge_cost: float = Field(description="The cost of the hedge. It is safe to rely on if `guarantee` is `pathwise`.")
    model_price: float = Field(description="The payoff's price under the returned maps.")
    marginal_error: float = Field(description="The largest error in a call price that those maps make.")
    guarantee: Literal["pathwise", "sampled", "conditional"] = Field(
        description="The hedge is proved on its whole domain, was searched, or is proved under the assumptions."
    )
    standard_error: float | None = Field(default=None, description="Of `hedge_cost`, when the guarantee is `sampled`.")
    converged: bool = Field(description="The three prices agree within the tolerance; the marginals are met.")
    gap: float = Field(description="The spread of the three prices, as a share of the result's `scale`.")
    sensitivities: list[dict[str, float]] | None = Field(
        default=None, description="For each date, the bound's derivative in each parameter. Null unless converged."
    )
    tails: Tails | None = Field(
        default=None, description="With `bid_ask` quotes: `settled` if a wider domain leaves the bound where it is."
    )
    method: str | None = Field(default=None, description="The method that gave this side.")


class Repair(Output):
    kind: RepairKind
    marginal: int = Field(description="The index of the marginal that was changed.")
    size: float = Field(description="The move of its mean or of a quote, or the largest rise in a call price.")
    strike: float | None = Field(default=None, description="Where that is.")
    right: Right | None = None
    side: Literal["bid", "ask"] | None = None
    quoted: float | None = Field(default=None, description="That side's price before the repair.")
    widened_to: float | None = Field(default=None, description="Its price after; null if the quote was dropped.")


class Expiry(Output):
    """What was taken from a file for one `quotes` marginal."""

    expiry: str | float
    quote_date: str | None
    forward: float
    forward_source: Source
    discount_factor: float
    discount_factor_source: Source
    exercise: Literal["european", "american"]
    quotes: int = Field(description="How many were used.")


class Twist(Output):
    plain: bool = Field(description="The payoff meets the twist condition: without a martingale, one map is optimal.")
    martingale: bool = Field(description="It meets the martingale twist condition, so two maps are optimal.")


class BoundsResult(Output):
    method: str
    device: str
    seed: int
    warnings: list[str]
    lower: Side | None = None
    upper: Side | None = None
    scale: float = Field(description="What the tolerance is a share of: the width, or a floor if it has none.")
    repairs: list[Repair] = []
    expiries: list[Expiry] = Field(default=[], description="One for each `quotes` marginal.")
    twist: Twist | None = None
    seconds: float = Field(description="How long the solve took, hedges included.")


class Progress(Output):
    fraction: float = Field(ge=0, le=1)
    stage: str


class Polyline(Output):
    """A function that is linear between its knots."""

    knots: list[float]
    values: list[float]


class OptionPosition(Output):
    expiry: str | float
    strike: float
    right: Right
    quantity: float
    price: float = Field(description="The bid or ask that the trade would get, after any repair.")
    quoted: float = Field(description="That bid or ask as the file has it.")


class ForwardPosition(Output):
    """Costs nothing today, and pays `quantity * (s - forward)` at its expiry."""

    expiry: str | float
    quantity: float
    forward: float


class Trades(Output):
    cash: float
    positions: list[OptionPosition]
    forward_positions: list[ForwardPosition]

    @property
    def cost(self) -> float:
        return self.cash + sum(position.quantity * position.price for position in self.positions)


class Hedge(Output):
    """Pays `static[0](s1) + static[1](s2) + delta[0](s1) * (s2 * forwards[0] / forwards[1] - s1)`."""

    domain: list[tuple[float, float]]
    static: list[Polyline]
    delta: list[Polyline]
    forwards: list[float] = Field(description="Both are 1 where the marginals state no forwards.")
    discount_factor: float
    on_atoms: list[bool] = Field(description="For each date: the hedge holds on the knots alone, its atoms.")
    cash: float | None = Field(default=None, description="With `bid_ask` quotes: today's value of all but `positions`.")
    positions: list[OptionPosition] | None = Field(default=None, description="With `bid_ask` quotes: listed options.")
    forward_positions: list[ForwardPosition] | None = None


class Maps(Output):
    """From `points[i]` at the first date the price goes to `targets[i][k]` with chance `weights[i][k]`."""

    points: list[float]
    targets: list[list[float]]
    weights: list[list[float]]


class Paths(Output):
    paths: list[list[float]]
