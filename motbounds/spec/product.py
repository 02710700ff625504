"""What every named product has."""

from typing import Annotated, ClassVar, NoReturn

from pydantic import Field

from motbounds.errors import MotboundsError
from motbounds.spec.base import Model, Number
from motbounds.spec.timeline import Timeline

Strike = Annotated[Number, Field(description="In the units of the price.")]


class Product(Model):
    """`formula` is what the catalogue shows. In it `sT` is the last date's price, and T the number of dates."""

    formula: ClassVar[str]
    written_in: ClassVar[frozenset[str]] = frozenset()  # Fields that shape the formula, and are no names in it.

    type: str
    notional: Number = Field(1.0, description="Multiplies the formula.")

    def expression(self, dates: int, assets: int) -> str:
        """The formula in the payoff language, for these numbers of dates and assets."""
        if "sT" not in self.formula and (dates, assets) != (2, 1):
            self._refuse("type", "is for one asset and two dates. For more, write the payoff as an expression.")
        return self.formula.replace("sT", f"s{dates}")

    def definitions(self, timeline: Timeline) -> dict[str, str]:
        """Named expressions, each of which may use those before it. The last is the payoff for a notional of 1."""
        return {"value": self.expression(timeline.dates, timeline.assets)}

    def constants(self, assets: int) -> dict[str, float | list[float]]:
        """The value of each name in the expression."""
        fields = self.model_dump(exclude={"type", *self.written_in}, exclude_none=True)
        for name, value in fields.items():
            if isinstance(value, list) and len(value) != assets:
                self._refuse(name, f"has {len(value)} entries in {name}, for {assets} assets. Give one for each.")
        return fields

    def warnings(self) -> list[str]:
        return []

    def _by_date(self, field: str, dates: int) -> list[float | None]:
        """A field's value on each date, whether it is one number or a list."""
        value = getattr(self, field)
        if isinstance(value, list) and len(value) != dates:
            self._refuse(field, f"has {len(value)} entries in {field}, for {dates} dates. Give one for each date.")
        return value if isinstance(value, list) else [value] * dates

    def _refuse(self, field: str, text: str) -> NoReturn:
        raise MotboundsError("invalid_payoff", f"The product {self.type} {text}", f"/payoff/{field}")
