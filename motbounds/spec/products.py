"""Named products. Each is a formula in the payoff language, whose other names are its fields."""

from typing import Annotated, Any, ClassVar, Literal, NoReturn, Self, get_args

from pydantic import Field, model_validator

from motbounds.errors import MotboundsError
from motbounds.spec.base import Model, Number, Positive, complaint
from motbounds.spec.joint_marginals import EachNumber, EachPositive

RelativeStrike = Annotated[Number, Field(description="A multiple of the first date's price.")]
Strike = Annotated[Number, Field(description="In the units of the price.")]
Floor = Annotated[Number, Field(description="The lowest return paid for a period, such as -0.05.")]
Cap = Annotated[Number, Field(description="The highest return paid for a period, such as 0.08.")]
Holdings = Annotated[EachNumber, Field(description="Multiplies each asset's price: one number, or one for each.")]


class Product(Model):
    """`formula` is what the catalogue shows. In it `sT` is the last date's price, and T the number of dates."""

    formula: ClassVar[str]

    type: str
    notional: Number = Field(1.0, description="Multiplies the formula.")

    def expression(self, dates: int, assets: int) -> str:
        """The formula in the payoff language, for these numbers of dates and assets."""
        if "sT" not in self.formula and (dates, assets) != (2, 1):
            self._refuse("type", "is for one asset and two dates. For more, write the payoff as an expression.")
        return self.formula.replace("sT", f"s{dates}")

    def constants(self, assets: int) -> dict[str, float | list[float]]:
        """The value of each name in the expression."""
        fields = self.model_dump(exclude={"type"}, exclude_none=True)
        for name, value in fields.items():
            if isinstance(value, list) and len(value) != assets:
                self._refuse(name, f"has {len(value)} entries in {name}, for {assets} assets. Give one for each.")
        return fields

    def _refuse(self, field: str, text: str) -> NoReturn:
        raise MotboundsError("invalid_payoff", f"The product {self.type} {text}", f"/payoff/{field}")


class _OverAllDates(Product):
    """With several assets, each date's price is their mean."""

    strike: Strike

    def expression(self, dates: int, assets: int) -> str:
        prices = [f"mean(s{date + 1})" for date in range(dates)]
        text = self.formula.replace("s1 + ... + sT", " + ".join(prices)).replace("s1, ..., sT", ", ".join(prices))
        return text.replace("T", str(dates))


class _Collared(Product):
    floor: Floor
    cap: Cap

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        for prefix in ("", "global_"):
            floor, cap = (getattr(self, prefix + name, None) for name in ("floor", "cap"))
            if floor is not None and cap is not None and cap < floor:
                raise complaint(f"{prefix}cap", f"is {cap:g}, below the floor of {floor:g}. Swap them.")
        return self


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


class CappedFlooredReturn(_Collared):
    """The return between the dates, held between a floor and a cap: one leg of a cliquet."""

    formula = "clip(s2 / s1 - 1, floor, cap)"
    type: Literal["capped_floored_return"]


class AsianCall(_OverAllDates):
    """A call on the average price over all dates."""

    formula = "max((s1 + ... + sT) / T - strike, 0)"
    type: Literal["asian_call"]


class AsianPut(_OverAllDates):
    """A put on the average price over all dates."""

    formula = "max(strike - (s1 + ... + sT) / T, 0)"
    type: Literal["asian_put"]


class LookbackCall(_OverAllDates):
    """A call on the highest price over all dates."""

    formula = "max(max(s1, ..., sT) - strike, 0)"
    type: Literal["lookback_call"]


class LookbackPut(_OverAllDates):
    """A put on the lowest price over all dates."""

    formula = "max(strike - min(s1, ..., sT), 0)"
    type: Literal["lookback_put"]


class Digital(Product):
    """Pays 1 if the price ends above a strike set at the first date."""

    formula = "s2 > strike * s1"
    type: Literal["digital"]
    strike: RelativeStrike = 1.0


class VarianceLeg(Product):
    """The squared log return: one leg of a variance swap, not annualised."""

    formula = "log(s2 / s1) ** 2"
    type: Literal["variance_leg"]


class _Basket(Product):
    strike: Strike
    weights: EachNumber | None = Field(None, description="How much of each asset; 1 / assets if left out.")

    def constants(self, assets: int) -> dict[str, float | list[float]]:
        return {"weights": 1 / assets, **super().constants(assets)}


class BasketCall(_Basket):
    """A call on a weighted sum of the assets."""

    formula = "max(sum(weights * sT) - strike, 0)"
    type: Literal["basket_call"]


class BasketPut(_Basket):
    """A put on a weighted sum of the assets."""

    formula = "max(strike - sum(weights * sT), 0)"
    type: Literal["basket_put"]


class _Spread(Product):
    strike: Strike = 0.0

    def expression(self, dates: int, assets: int) -> str:
        if assets != 2:
            self._refuse("type", f"needs two assets, not {assets}. Use basket_call or basket_put with signed weights.")
        return super().expression(dates, assets)


class SpreadCall(_Spread):
    """A call on the first asset less the second."""

    formula = "max(sT[0] - sT[1] - strike, 0)"
    type: Literal["spread_call"]


class SpreadPut(_Spread):
    """A put on the first asset less the second."""

    formula = "max(strike - (sT[0] - sT[1]), 0)"
    type: Literal["spread_put"]


class _Rainbow(Product):
    strike: Strike
    weights: Holdings = 1.0


class BestOfCall(_Rainbow):
    """A call on the highest of the assets."""

    formula = "max(max(weights * sT) - strike, 0)"
    type: Literal["best_of_call"]


class BestOfPut(_Rainbow):
    """A put on the highest of the assets."""

    formula = "max(strike - max(weights * sT), 0)"
    type: Literal["best_of_put"]


class WorstOfCall(_Rainbow):
    """A call on the lowest of the assets."""

    formula = "max(min(weights * sT) - strike, 0)"
    type: Literal["worst_of_call"]


class WorstOfPut(_Rainbow):
    """A put on the lowest of the assets."""

    formula = "max(strike - min(weights * sT), 0)"
    type: Literal["worst_of_put"]


class Cliquet(_Collared):
    """The sum of each period's return, held between a floor and a cap; with several assets, their mean."""

    formula = "clip(s2 / s1 - 1, floor, cap) + ... + clip(sT / s(T-1) - 1, floor, cap)"
    type: Literal["cliquet"]
    global_floor: Number | None = Field(None, description="The least that the sum pays.")
    global_cap: Number | None = Field(None, description="The most that the sum pays.")

    def expression(self, dates: int, assets: int) -> str:
        if dates < 2:
            self._refuse("type", "needs two dates or more. Add a marginal.")
        text = " + ".join(f"mean(clip(s{date + 1} / s{date} - 1, floor, cap))" for date in range(1, dates))
        text = text if self.global_floor is None else f"max({text}, global_floor)"
        return text if self.global_cap is None else f"min({text}, global_cap)"


class Autocallable(Product):
    """A note on the worst performance, wt = min(st / initial). Whenever it is called, it pays at the last date."""

    formula = (
        "where(w1 >= barrier, 1 + coupon, ... where(wT >= barrier, 1 + T * coupon, where(wT >= protection, 1, wT)))"
    )
    type: Literal["autocallable"]
    initial: EachPositive = Field(description="The price that performance is measured from: one, or one an asset.")
    coupon: Number = Field(description="Earned for each date up to the call, such as 0.04.")
    barrier: Positive = Field(1.0, description="The performance at which the note is called.")
    protection: Number = Field(description="The last performance below which capital is lost, such as 0.6.")

    def expression(self, dates: int, assets: int) -> str:
        text = f"where(min(s{dates} / initial) >= protection, 1, min(s{dates} / initial))"
        for date in range(dates, 0, -1):
            text = f"where(min(s{date} / initial) >= barrier, 1 + {date} * coupon, {text})"
        return text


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
    | BasketCall
    | BasketPut
    | SpreadCall
    | SpreadPut
    | BestOfCall
    | BestOfPut
    | WorstOfCall
    | WorstOfPut
    | Cliquet
    | Autocallable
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
