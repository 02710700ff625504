"""A pricing request."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, StrictBool, StrictStr, Tag, model_validator

from motbounds.spec.base import Model, Positive, complaint, validate
from motbounds.spec.joint_marginals import AnyMarginal, JointMarginal, JointMixture, JointSamples, PerAsset, asset_count
from motbounds.spec.marginals import Marginal, Mixture, Samples
from motbounds.spec.market import Quotes
from motbounds.spec.products import AnyProduct, Product
from motbounds.spec.solver import Solver

MAX_DATES = 260  # A year of daily fixings. Each solver has its own limit below this.

SideName = Literal["lower", "upper"]

PayoffSpec = Annotated[
    Annotated[StrictStr, Tag("an expression")]
    | Annotated[Annotated[AnyProduct, Field(discriminator="type")], Tag("a product")],
    Discriminator(lambda value: "a product" if isinstance(value, Mapping | Product) else "an expression"),
]


class BoundsRequest(Model):
    payoff: PayoffSpec = Field(description="An expression in `s1`, `s2`, ..., or a named product.")
    marginals: list[AnyMarginal] = Field(description="One for each date, earliest first.")
    martingale: StrictBool = Field(True, description="False is plain optimal transport.")
    sides: list[SideName] = Field(["lower", "upper"], min_length=1, max_length=2)
    discount_factor: Positive | None = Field(None, description="From the last date to today; 1 if left out.")
    solver: Solver = Solver()

    @model_validator(mode="after")
    def _check_lists(self) -> Self:
        dates = len(self.marginals)
        is_free = dates == 1 and isinstance(self.marginals[0], PerAsset) and len(self.marginals[0].assets) > 1
        if not 2 <= dates <= MAX_DATES and not is_free:
            raise complaint(
                "marginals",
                f"has {dates} entries. Give 2 to {MAX_DATES}: one for each date, earliest first. "
                "One date alone needs per_asset with several assets, since anything else leaves nothing to bound.",
            )
        counts = [asset_count(marginal) for marginal in self.marginals]
        if len(set(counts)) > 1:
            raise complaint(
                "marginals", f"describe {', '.join(map(str, counts))} assets in turn. Give every date the same assets."
            )
        if len(set(self.sides)) != len(self.sides):
            raise complaint("sides", "names a side twice. Name each once.")
        return self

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
        return dict(datasets_of(self.marginals, "/marginals"))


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
