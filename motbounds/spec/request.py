"""A pricing request."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, Self

from pydantic import Field, StrictBool, model_validator

from motbounds.spec.base import Model, Number, Positive, complaint, validate
from motbounds.spec.desk import MAX_DATES, Assumptions, ModelPaths, PayoffSpec, PositiveByDate, QuotedPayoff
from motbounds.spec.joint_marginals import (
    AnyMarginal,
    EachNumber,
    JointMarginal,
    JointMixture,
    JointSamples,
    PerAsset,
    asset_count,
)
from motbounds.spec.marginals import Marginal, Mixture, Samples
from motbounds.spec.market import Quotes
from motbounds.spec.solver import Solver
from motbounds.spec.term_sheet import MAX_FIXINGS, Market, Markets, Schedule

MAX_INFORMATION = 100

SideName = Literal["lower", "upper"]


class BoundsRequest(Model):
    payoff: PayoffSpec = Field(description="An expression in `s1`, `s2`, ..., or a named product.")
    marginals: list[AnyMarginal] = Field(
        [], description="One for each date, earliest first. Or give `schedule` and `market`, or `model`."
    )
    martingale: StrictBool = Field(True, description="False is plain optimal transport.")
    sides: list[SideName] = Field(["lower", "upper"], min_length=1, max_length=2)
    discount_factor: Positive | None = Field(None, description="From the last date to today; 1 if left out.")
    solver: Solver = Solver()
    schedule: Schedule | None = Field(None, description="With `market`: a term sheet's dates and past fixings.")
    market: Markets | None = Field(None, description="The option chain for a `schedule`, or one for each asset.")
    model: ModelPaths | None = Field(None, description="The desk's paths, which give the marginals and the mark.")
    fixings: list[EachNumber] = Field(
        [],
        max_length=MAX_FIXINGS,
        description="Without a schedule: the prices on past dates, which come first among `s1`, `s2`, ...",
    )
    discount_factors: PositiveByDate | None = Field(
        None, description="Without a schedule: from each marginal's date to today, for cash that is paid then."
    )
    information: list[QuotedPayoff] = Field([], max_length=MAX_INFORMATION, description="Prices of other payoffs.")
    assumptions: Assumptions | None = None
    mark: Number | None = Field(None, description="The desk's own price, to be set against the bounds.")

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        choices = "Give marginals, or schedule and market, or model."
        given = [name for name in ("marginals", "schedule", "model") if getattr(self, name)]
        if bool(self.schedule) != bool(self.market):
            missing, other = ("market", "schedule") if self.schedule else ("schedule", "market")
            raise complaint(missing, f"is required beside {other}. {choices}")
        if len(given) > 1:
            raise complaint(given[1], f"cannot go with {given[0]}. {choices}")
        if not given and "marginals" not in self.model_fields_set:
            raise complaint("marginals", f"is required. {choices}")
        for name, home in (("fixings", "schedule.fixings"), ("discount_factors", "market.discount_factors")):
            if self.schedule and getattr(self, name):
                raise complaint(name, f"cannot go with a schedule. Give them by date, in {home}.")
        if self.assumptions and self.assumptions.forward_volatility and not self.schedule:
            raise complaint(("assumptions", "forward_volatility"), "needs a schedule's dates. Give step_variance.")
        return self

    @model_validator(mode="after")
    def _check_lists(self) -> Self:
        if not self.schedule and not 1 <= self.dates <= MAX_DATES:
            raise complaint(
                "marginals", f"has {self.dates} entries. Give 1 to {MAX_DATES}: one for each date, earliest first."
            )
        counts = [asset_count(marginal) for marginal in self.marginals if marginal.type != "free"]
        if len(set(counts)) > 1:
            raise complaint(
                "marginals", f"describe {', '.join(map(str, counts))} assets in turn. Give every date the same assets."
            )
        if len(set(self.sides)) != len(self.sides):
            raise complaint("sides", "names a side twice. Name each once.")
        for index, prices in enumerate(self.fixings):
            if (count := len(prices) if isinstance(prices, list) else 1) != self.assets:
                raise complaint(("fixings", index), f"has {count} price(s), for {self.assets} asset(s). Give one each.")
        if factors := self.discount_factors:
            if len(factors) != self.dates:
                raise complaint(
                    "discount_factors", f"has {len(factors)} entries for {self.dates} dates. Give one for each."
                )
            if self.discount_factor not in (None, factors[-1]):
                raise complaint("discount_factor", "differs from the last of discount_factors. Leave it out.")
        return self

    @property
    def dates(self) -> int:
        """Of a request with no schedule: how many lie ahead."""
        return self.model.dates if self.model else len(self.marginals)

    @property
    def assets(self) -> int:
        return max(map(asset_count, self.marginals)) if self.marginals else len(self.markets()) or 1

    def markets(self) -> dict[str, Market]:
        """Each asset's, by its JSON pointer."""
        if isinstance(self.market, list):
            return {f"/market/{index}": market for index, market in enumerate(self.market)}
        return {"/market": self.market} if self.market else {}

    def is_joint(self) -> bool:
        """Whether it has several assets or other than two dates."""
        return len(self.marginals) != 2 or any(isinstance(m, JointMarginal | PerAsset) for m in self.marginals)

    def one_asset(self) -> list[Marginal]:
        """The marginals of a request that is not joint."""
        if self.is_joint():
            raise ValueError("The request has several assets or dates. Price it with motbounds.price.")
        return [m for m in self.marginals if not isinstance(m, JointMarginal | PerAsset)]

    def datasets(self) -> dict[str, str]:
        """The id of each dataset that the request reads, with a JSON pointer to a field that names it."""
        others = {**self.markets(), "/model": self.model}
        named = {each.dataset: f"{at}/dataset" for at, each in others.items() if each and each.dataset is not None}
        return dict(datasets_of(self.marginals, "/marginals")) | named


def datasets_of(marginals: Sequence[AnyMarginal], pointer: str) -> Iterator[tuple[str, str]]:
    for index, marginal in enumerate(marginals):
        if isinstance(marginal, Mixture | JointMixture):
            yield from datasets_of(marginal.components, f"{pointer}/{index}/components")
        elif isinstance(marginal, PerAsset):
            yield from datasets_of(marginal.assets, f"{pointer}/{index}/assets")
        elif isinstance(marginal, Samples | JointSamples | Quotes) and marginal.dataset is not None:
            yield marginal.dataset, f"{pointer}/{index}/dataset"


def parse_request(data: Any) -> BoundsRequest:
    """Checks the shape of decoded JSON. `motbounds.pricing.check` checks its meaning."""
    return data if isinstance(data, BoundsRequest) else validate(BoundsRequest, data)
