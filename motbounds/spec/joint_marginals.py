"""The ways to state the law of several assets at one date."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, Discriminator, Field, Tag, model_validator

from motbounds.spec.base import Model, NonNegative, Number, Positive, complaint
from motbounds.spec.marginals import Marginal, Weights, check_source, check_weights

MAX_ASSETS = 50

_EACH_ASSET = Field(min_length=1, max_length=MAX_ASSETS, fail_fast=True)


def _form(value: Any) -> str:
    return "a list" if isinstance(value, list | tuple) else "a number"


_BY_FORM = Discriminator(_form)
Row = Annotated[list[Number], _EACH_ASSET]
Rows = Annotated[list[Row], Field(min_length=1, fail_fast=True)]
EachNumber = Annotated[Annotated[Number, Tag("a number")] | Annotated[Row, Tag("a list")], _BY_FORM]
EachPositive = Annotated[
    Annotated[Positive, Tag("a number")] | Annotated[list[Positive], _EACH_ASSET, Tag("a list")], _BY_FORM
]
EachNonNegative = Annotated[
    Annotated[NonNegative, Tag("a number")] | Annotated[list[NonNegative], _EACH_ASSET, Tag("a list")], _BY_FORM
]
_Matrix = Annotated[list[Row], Field(max_length=MAX_ASSETS), Tag("a list")]
Correlation = Annotated[
    Annotated[Annotated[Number, Tag("a number")] | _Matrix, _BY_FORM] | None,
    Field(description="Of the underlying normals: a matrix, or one number for every pair. Independent if left out."),
]


class JointMarginal(Model):
    """A law of all the assets together. Beside a list, one number stands for the same number for each asset."""

    by_asset: ClassVar[tuple[str, ...]] = ()

    def _lengths(self) -> dict[str, int]:
        fields = {name: getattr(self, name) for name in self.by_asset}
        return {name: len(value) for name, value in fields.items() if isinstance(value, list)}

    @property
    def asset_count(self) -> int:
        return next(iter(self._lengths().values()), 1)

    def each(self, name: str) -> list[Any]:
        """A field's value for each asset."""
        value = getattr(self, name)
        return value if isinstance(value, list) else [value] * self.asset_count

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        count = self.asset_count
        for name, length in self._lengths().items():
            if length != count:
                raise complaint(name, f"has {length} entries for {count} assets. Give one for each.")
        for name in ("correlation", "points", "values"):
            rows = getattr(self, name, None)
            for index, row in enumerate(rows if isinstance(rows, list) else ()):
                if len(row) != count:
                    raise complaint(name, f"has {len(row)} numbers in row {index}, for {count} assets. Give one each.")
        return self


class JointLognormal(JointMarginal):
    by_asset = ("forward", "volatility", "maturity", "correlation")
    type: Literal["lognormal"]
    forward: EachPositive
    volatility: EachNonNegative
    maturity: EachNonNegative
    correlation: Correlation = None


class JointNormal(JointMarginal):
    by_asset = ("mean", "std", "correlation")
    type: Literal["normal"]
    mean: EachNumber
    std: EachNonNegative
    correlation: Correlation = None


class JointUniform(JointMarginal):
    """Independent assets: the uniform law on a box."""

    by_asset = ("low", "high")
    type: Literal["uniform"]
    low: EachNumber
    high: EachNumber

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        for asset, (low, high) in enumerate(zip(self.each("low"), self.each("high"), strict=True)):
            if high <= low:
                raise complaint("high", f"is {high:g} for asset {asset}. It must be above low, which is {low:g}.")
        return self


class JointDiscrete(JointMarginal):
    type: Literal["discrete"]
    points: Rows = Field(description="A row for each atom, with a price for each asset.")
    weights: Weights | None = Field(None, description="Equal if left out; rescaled to sum to 1.")

    @property
    def asset_count(self) -> int:
        return len(self.points[0])

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        check_weights(self.weights, len(self.points), "points")
        return self


class JointSamples(JointMarginal):
    by_asset = ("columns", "forward")
    type: Literal["samples"]
    values: Rows | None = Field(None, description="A row for each draw, with a price for each asset.")
    dataset: str | None = Field(None, max_length=4096, description="The id of an uploaded file.")
    columns: Annotated[list[str], _EACH_ASSET] | None = Field(None, description="A column for each asset.")
    weight_column: str | None = None
    forward: EachPositive | None = Field(None, description="The true means, to which the samples are scaled.")

    @property
    def asset_count(self) -> int:
        return len(self.values[0]) if self.values else super().asset_count

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        check_source(self)
        if self.dataset is not None and self.columns is None:
            raise complaint("columns", "is required. Name a column for each asset.")
        return self


class JointMixture(JointMarginal):
    type: Literal["mixture"]
    components: list["Joint"] = Field(min_length=1, max_length=100)
    weights: Weights | None = Field(None, description="Equal if left out; rescaled to sum to 1.")

    @property
    def asset_count(self) -> int:
        return self.components[0].asset_count

    @model_validator(mode="before")
    @classmethod
    def _refuse_free_components(cls, data: Any) -> Any:
        parts = data.get("components") if isinstance(data, Mapping) else None
        if isinstance(parts, list) and any(_fields(part).get("type") == "per_asset" for part in parts):
            raise complaint("components", "cannot hold per_asset, which is not one law. Put mixtures inside it.")
        return data

    @model_validator(mode="after")
    def _check_components(self) -> Self:
        check_weights(self.weights, len(self.components), "components")
        if len({component.asset_count for component in self.components}) > 1:
            raise complaint("components", "differ in their number of assets. Give each the same assets.")
        return self


class PerAsset(Model):
    """Each asset's own law. The bound is over every dependence between them."""

    type: Literal["per_asset"]
    assets: Annotated[list[Marginal], _EACH_ASSET]

    @model_validator(mode="before")
    @classmethod
    def _refuse_several(cls, data: Any) -> Any:
        parts = data.get("assets") if isinstance(data, Mapping) else None
        for index, part in enumerate(parts if isinstance(parts, list) else ()):
            if _kind(part) != _ONE:
                raise complaint("assets", f"has lists in entry {index}. Give a one-asset marginal in each entry.")
        return data


_ONE, _SEVERAL, _FREE = "one asset", "several assets", "free dependence"
_LISTED = {"lognormal": JointLognormal.by_asset, "normal": JointNormal.by_asset, "uniform": JointUniform.by_asset}


def _fields(value: Any) -> Mapping[str, Any]:
    return vars(value) if isinstance(value, BaseModel) else value if isinstance(value, Mapping) else {}


def _kind(value: Any) -> str:
    """Which family of models a marginal is read by: the same `type` serves one asset and several."""
    fields = _fields(value)

    def listed(name: str) -> Any:
        return fields[name] if _form(fields.get(name)) == "a list" else []

    match fields.get("type"):
        case "per_asset":
            return _FREE
        case str() as name if name in _LISTED:
            is_joint = any(_form(fields.get(field)) == "a list" for field in _LISTED[name])
        case "discrete" | "samples":
            rows = [*listed("points")[:1], *listed("values")[:1], fields.get("forward")]
            is_joint = len(listed("columns")) > 1 or any(_form(row) == "a list" for row in rows)
        case "mixture":
            is_joint = any(_kind(component) != _ONE for component in listed("components"))
        case _:
            is_joint = False
    return _SEVERAL if is_joint else _ONE


Joint = Annotated[
    JointLognormal | JointNormal | JointUniform | JointMixture | JointDiscrete | JointSamples,
    Field(discriminator="type"),
]
JointMixture.model_rebuild()

AnyMarginal = Annotated[
    Annotated[Marginal, Tag(_ONE)] | Annotated[Joint, Tag(_SEVERAL)] | Annotated[PerAsset, Tag(_FREE)],
    Discriminator(_kind),
]


def asset_count(marginal: AnyMarginal) -> int:
    if isinstance(marginal, PerAsset):
        return len(marginal.assets)
    return marginal.asset_count if isinstance(marginal, JointMarginal) else 1
