"""Replies about a solved side with several assets or dates.

A price is a number for one asset, and a list with an entry for each asset otherwise. A path is a list of prices.
"""

from typing import Literal

from pydantic import Field

from motbounds.spec.result import ForwardPosition, Hedge, OptionPosition, Output, Polyline

Price = float | list[float]
Matrix = list[list[float]]


class HedgePays(Output):
    pays: list[float] = Field(description="What the hedge pays at the last date, on each path.")
    deltas: Matrix | list[Matrix] | None = Field(
        default=None, description="Of a lattice hedge: on each path, the holding after each date but the last."
    )
    gammas: Matrix | None = Field(default=None, description="Under a limit on variance: the variance held, likewise.")


class JointPaths(Output):
    paths: list[list[float]] | list[Matrix]
    exercise: list[int | None] | None = Field(
        default=None, description="With early exercise: on each path, the date of it, counted from 0, if any."
    )


class OwnMoves(Output):
    """In branch k from point n, asset i goes to `targets[n][k][i][j]` with chance `weights[n][k][i][j]`."""

    targets: list[list[Matrix]]
    weights: list[list[Matrix]]


class JointMaps(Output):
    """From `points[n]` the next date's price is `targets[n][k]` with chance `weights[n][k]`."""

    points: list[Price | Matrix] = Field(description="First-date prices, or paths so far.")
    targets: list[list[Price]]
    weights: Matrix
    own_moves: OwnMoves | None = Field(
        None,
        description="Where branches are too many to list: each target is then a mean, around which the assets "
        "move independently.",
    )


class InformationPosition(Output):
    index: int = Field(description="Its place in the request's `information`.")
    quantity: float
    price: float = Field(description="The bid or ask that the trade would get.")


class AtomHedge(Output):
    """With x = path / forwards, pays, over the dates t,
    `static[t][atom at t]` + `delta[t][path up to t]` . (x[t + 1] - x[t]).
    """

    kind: Literal["atoms"] = "atoms"
    atoms: list[Matrix] = Field(description="For each date, a row of prices for each atom.")
    static: Matrix
    delta: list[Matrix] = Field(description="For each date, a row for each path so far; its last atom runs fastest.")
    information_positions: list[InformationPosition] | None = Field(
        default=None, description="With `information`: the quoted payoffs that it holds, and pays besides."
    )


class HedgeLayer(Output):
    """x -> units @ outputs. With p = x @ weights + biases, the first `linear` units are p, the next `squares` are
    p * p, and the rest are max(p, 0).
    """

    weights: Matrix
    biases: list[float]
    linear: int
    squares: int
    outputs: Matrix


class AssetOption(OptionPosition):
    asset: int


class AssetForward(ForwardPosition):
    asset: int


class AssetStatic(Polyline):
    on_atoms: bool = Field(description="The hedge holds only where this asset is at one of its atoms.")


class BasketTrades(Output):
    cash_today: float
    positions: list[AssetOption] | None
    forward_positions: list[AssetForward] | None
    information_positions: list[InformationPosition] | None


class NetworkHedge(Output):
    """With z = (path - centre) / spread, pays `cash` and, over the dates t,
    `static[t](z[t])` + `delta[t](z[0], ..., z[t], then memory, in one row)` . (z[t + 1] - z[t]).
    """

    kind: Literal["network"] = "network"
    cash: float
    centre: Matrix
    spread: Matrix
    static: list[HedgeLayer]
    delta: list[HedgeLayer]
    memory: list[str] = Field(
        default=[],
        description="Expressions of the leg's path, 0 where undefined. A delta reads as many as it has weights for.",
    )
    by_asset: list[AssetStatic] | None = Field(
        default=None, description="From `lp` on one date: `static[0]` again, as a sum of each asset's own polyline."
    )
    cash_today: float | None = Field(
        default=None, description="Likewise: today's value of all but `positions` and `information_positions`."
    )
    positions: list[AssetOption] | None = Field(default=None, description="With `bid_ask` quotes: listed options.")
    forward_positions: list[AssetForward] | None = None
    information_positions: list[InformationPosition] | None = Field(
        default=None, description="With `information`: the quoted payoffs that it holds, and pays besides."
    )


class LatticeHedge(Output):
    """Pays, over the dates t, `static[t](s[t])` + `deltas[t]` * (s[t + 1] * forwards[t] / forwards[t + 1] - s[t]).

    The deltas are a table over price and memory. `POST /v1/jobs/{id}/hedge` gives them along any path.
    """

    kind: Literal["lattice"] = "lattice"
    domain: list[tuple[float, float]]
    static: list[Polyline]
    forwards: list[float]
    on_atoms: list[bool] = Field(description="For each date: the hedge holds on the knots alone, its atoms.")
    memory: str = Field(description="What the deltas remember of the path, in words.")
    cash: float | None = Field(default=None, description="With `bid_ask` quotes: today's value of all but `positions`.")
    positions: list[OptionPosition] | None = Field(default=None, description="With `bid_ask` quotes: listed options.")
    forward_positions: list[ForwardPosition] | None = None
    information_positions: list[InformationPosition] | None = None


class JointLatticeHedge(Output):
    """Pays, over the dates t and the assets i, `static[t][i](s[t][i])` +
    `deltas[t][i]` * (s[t + 1][i] * forwards[t][i] / forwards[t + 1][i] - s[t][i]).

    The deltas depend on the prices and the memory. `POST /v1/jobs/{id}/hedge` gives them along any path.
    """

    kind: Literal["lattice"] = "lattice"
    domain: list[list[tuple[float, float]]]
    static: list[list[Polyline]]
    forwards: Matrix
    on_atoms: list[list[bool]] = Field(description="By date and asset: the hedge holds on the knots alone, its atoms.")
    memory: str = Field(description="What the deltas remember of the path, in words.")
    cash: float | None = Field(default=None, description="With `bid_ask` quotes: today's value of all but `positions`.")
    positions: list[AssetOption] | None = Field(default=None, description="With `bid_ask` quotes: listed options.")
    forward_positions: list[AssetForward] | None = None


class HedgeLeg(Output):
    assets: list[int]
    dates: list[int] = Field(description="Counted from 0, as `marginals` is.")
    hedge: Hedge | AtomHedge | NetworkHedge | LatticeHedge | JointLatticeHedge


class JointHedge(Output):
    """Pays the sum of its legs, each on its own assets and dates."""

    domain: list[list[tuple[float, float]]] = Field(description="The range of each asset at each date.")
    forwards: Matrix = Field(description="Of each asset at each date; 1 where the marginals state none.")
    discount_factor: float
    legs: list[HedgeLeg]
