"""What a solve returns. Every figure is in the user's units, and none can be NaN."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

Right = Literal["call", "put"]
Source = Literal["request", "file", "parity", "assumed"]
Tails = Literal["settled", "domain_dependent", "unbounded", "unchecked"]
RepairKind = Literal[
    "mean", "convex_order", "intrinsic", "parity", "vertical", "butterfly", "calendar", "fit", "martingale"
]


class Output(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class InformationWorth(Output):
    index: int = Field(description="Its place in the request's `information`.")
    quantity: float = Field(description="How much the hedge holds: the bound's derivative in its bid or ask.")
    worth: float | None = Field(description="How much wider this bound is without this entry. Null if not found.")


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
    information: list[InformationWorth] | None = Field(default=None, description="One for each entry of the request's.")
    exercise_rule: list[float | None] | None = Field(
        default=None,
        description="Of a Bermudan's lower side: at each date of a path, the price beyond which the holder exercises.",
    )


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
    dropped: int | None = Field(
        default=None, description="How many of this expiry's were not. Null if an earlier release did not count them."
    )
    roots: list[str] = Field(default=[], description="The option roots of those used, if the file names any.")


class Twist(Output):
    plain: bool = Field(description="The payoff meets the twist condition: without a martingale, one map is optimal.")
    martingale: bool = Field(description="It meets the martingale twist condition, so two maps are optimal.")


class ResolvedSchedule(Output):
    """A price is a number for one asset, and a list for several."""

    dates: list[str] = Field(description="The fixing dates, of `s1`, `s2`, ..., past ones included.")
    forwards: list[float | list[float]] = Field(description="For each of `dates`; its fixing, if that is known.")
    discount_factors: list[float] = Field(description="For each of `dates`; 0 for a day that has passed.")
    fixings: dict[str, float | list[float]] = Field(description="The prices that were taken as known, by date.")
    path_dates: list[str] = Field(
        description="The dates of the hedge, the paths and `repairs`: fixings to come, and the added expiries."
    )
    quote_date: str
    spot: float | list[float]
    payment_date: str
    payment_discount_factor: float = Field(description="From `payment_date`, in whose money the hedge pays.")
    returns_a_year: float | None = Field(description="A variance swap's `annualisation`, unless it states its own.")


class Mark(Output):
    price: float
    inside: bool | None = Field(description="Between the two `hedge_cost`s. Null if a missing bound leaves it open.")
    position: float | None = Field(description="0 at the lower `hedge_cost` and 1 at the upper. Null with no width.")
    standard_error: float | None = Field(default=None, description="If the price came from paths.")
    before_repair: float | None = Field(default=None, description="The price on those paths as they were given.")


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
    schedule: ResolvedSchedule | None = Field(default=None, description="Of a term sheet.")
    mark: Mark | None = Field(default=None, description="With `mark` or `model` in the request.")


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
