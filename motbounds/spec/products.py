"""Named products. Each is a formula in the payoff language, whose other names are its fields."""

import math
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, model_validator

from motbounds.spec.base import Model, Number, complaint
from motbounds.spec.dated_products import (
    Autocallable,
    BarrierCall,
    BarrierPut,
    BermudanCall,
    BermudanPut,
    OneTouch,
    VarianceSwap,
)
from motbounds.spec.joint_marginals import EachNumber
from motbounds.spec.marginals import Weights
from motbounds.spec.product import Product, Strike

RelativeStrike = Annotated[Number, Field(description="A multiple of the first date's price.")]
Floor = Annotated[Number, Field(description="The lowest return paid for a period, such as -0.05.")]
Cap = Annotated[Number, Field(description="The highest return paid for a period, such as 0.08.")]
Holdings = Annotated[EachNumber, Field(description="Multiplies each asset's price: one number, or one for each.")]


class _OverAllDates(Product):
    """With several assets, each date's price is their mean."""

    strike: Strike

    def expression(self, dates: int, assets: int) -> str:
        prices = [f"mean(s{date + 1})" for date in range(dates)]
        text = self.formula.replace("s1 + ... + sT", " + ".join(prices)).replace("s1, ..., sT", ", ".join(prices))
        return text.replace("T", str(dates))


class _Asian(_OverAllDates):
    written_in = frozenset({"weights"})

    weights: Weights | None = Field(None, description="One for each date, rescaled to sum to 1. Equal if left out.")

    def expression(self, dates: int, assets: int) -> str:
        if self.weights is None:
            return super().expression(dates, assets)
        if not 0 < (total := sum(self.weights)) < math.inf:
            self._refuse("weights", f"has weights that sum to {total:g}. Give shares that sum to 1.")
        shares = enumerate(self._by_date("weights", dates), 1)
        average = " + ".join(f"{weight / total!r} * mean(s{date})" for date, weight in shares if weight)
        return self.formula.replace("(s1 + ... + sT) / T", f"({average})")

    def warnings(self) -> list[str]:
        total = sum(self.weights or [1.0])
        return [f"The weights of {self.type} sum to {total:.9g}. They were rescaled to sum to 1."] * (
            abs(total - 1) > 1e-9
        )


class _Collared(Product):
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
    floor: Floor
    cap: Cap


class AsianCall(_Asian):
    """A call on the average price over all dates."""

    formula = "max((s1 + ... + sT) / T - strike, 0)"
    type: Literal["asian_call"]


class AsianPut(_Asian):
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
    floor: Number | None = Field(None, description="The lowest return paid for a period, such as -0.05.")
    cap: Number | None = Field(None, description="The highest return paid for a period, such as 0.08.")
    global_floor: Number | None = Field(None, description="The least that the sum pays.")
    global_cap: Number | None = Field(None, description="The most that the sum pays.")

    def expression(self, dates: int, assets: int) -> str:
        if dates < 2:
            self._refuse("type", "needs two dates or more. Add a date.")
        period = "{}" if self.floor is None else "max({}, floor)"
        period = period if self.cap is None else f"min({period}, cap)"
        text = " + ".join(f"mean({period.format(f's{date + 1} / s{date} - 1')})" for date in range(1, dates))
        text = text if self.global_floor is None else f"max({text}, global_floor)"
        return text if self.global_cap is None else f"min({text}, global_cap)"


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
    | BarrierCall
    | BarrierPut
    | OneTouch
    | VarianceSwap
    | BermudanCall
    | BermudanPut
)


class Parameter(Model):
    description: str
    required: bool
    default: float | str | None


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
