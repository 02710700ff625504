"""Named products. Each is a formula in the payoff language, whose other names are its fields."""

from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import Field, model_validator

from motbounds.spec.base import Model, Number, complaint

RelativeStrike = Annotated[Number, Field(description="A multiple of the first date's price.")]
Strike = Annotated[Number, Field(description="In the units of the price.")]


class Product(Model):
    formula: ClassVar[str]

    type: str
    notional: Number = Field(1.0, description="Multiplies the formula.")


class ForwardStartCall(Product):
    """A call struck at the first date."""

    formula = "max(s2 - strike * s1, 0)"
    type: Literal["forward_start_call"]
    strike: RelativeStrike = 1.0


class ForwardStartPut(Product):
    """A put struck at the first date."""

    formula = "max(strike * s1 - s2, 0)"
    type: Literal["forward_start_put"]
    strike: RelativeStrike = 1.0


class ForwardStartStraddle(Product):
    """A call and a put, both struck at the first date."""

    formula = "abs(s2 - strike * s1)"
    type: Literal["forward_start_straddle"]
    strike: RelativeStrike = 1.0


class CappedFlooredReturn(Product):
    """The return between the dates, held between a floor and a cap: one leg of a cliquet."""

    formula = "clip(s2 / s1 - 1, floor, cap)"
    type: Literal["capped_floored_return"]
    floor: Number = Field(description="The lowest return paid, such as -0.05.")
    cap: Number = Field(description="The highest return paid, such as 0.08.")

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.cap < self.floor:
            raise complaint("cap", f"is {self.cap:g}, below the floor of {self.floor:g}. Swap them.")
        return self


class AsianCall(Product):
    """A call on the average of the two prices."""

    formula = "max((s1 + s2) / 2 - strike, 0)"
    type: Literal["asian_call"]
    strike: Strike


class AsianPut(Product):
    """A put on the average of the two prices."""

    formula = "max(strike - (s1 + s2) / 2, 0)"
    type: Literal["asian_put"]
    strike: Strike


class LookbackCall(Product):
    """A call on the higher of the two prices."""

    formula = "max(max(s1, s2) - strike, 0)"
    type: Literal["lookback_call"]
    strike: Strike


class LookbackPut(Product):
    """A put on the lower of the two prices."""

    formula = "max(strike - min(s1, s2), 0)"
    type: Literal["lookback_put"]
    strike: Strike


class Digital(Product):
    """Pays 1 if the price ends above a strike set at the first date."""

    formula = "s2 > strike * s1"
    type: Literal["digital"]
    strike: RelativeStrike = 1.0


class VarianceLeg(Product):
    """The squared log return: one leg of a variance swap, not annualised."""

    formula = "log(s2 / s1) ** 2"
    type: Literal["variance_leg"]


AnyProduct = (
    ForwardStartCall
    | ForwardStartPut
    | ForwardStartStraddle
    | CappedFlooredReturn
    | AsianCall
    | AsianPut
    | LookbackCall
    | LookbackPut
    | Digital
    | VarianceLeg
)


class Parameter(Model):
    description: str
    required: bool
    default: float | None


class ProductEntry(Model):
    type: str
    description: str
    formula: str
    parameters: dict[str, Parameter]


def catalogue() -> list[ProductEntry]:
    """Every named product, with its formula and parameters."""
    return [_entry(product) for product in get_args(AnyProduct)]


def _entry(product: Any) -> ProductEntry:
    fields = dict(product.model_fields)
    (name,) = get_args(fields.pop("type").annotation)
    parameters = {
        key: Parameter(
            description=field.description,
            required=field.is_required(),
            default=None if field.is_required() else field.default,
        )
        for key, field in fields.items()
    }
    return ProductEntry(type=name, description=product.__doc__, formula=product.formula, parameters=parameters)
