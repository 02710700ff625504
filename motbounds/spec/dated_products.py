"""Products whose terms depend on the dates: barriers, calls and exercise, whose cash falls due along the way.

Each is a chain of choices with the earliest date outermost. Once a date's price is known its choice drops away, so
the payoff has to remember only which chain it is on. With several assets, a price is their mean.
"""

import re
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Discriminator, Field, StrictBool, StrictInt, Tag, model_validator

from motbounds.errors import MotboundsError
from motbounds.spec.base import NonNegative, Number, Positive, complaint
from motbounds.spec.joint_marginals import EachPositive
from motbounds.spec.product import Product, Strike
from motbounds.spec.term_sheet import MAX_FIXINGS, IsoDate
from motbounds.spec.timeline import Timeline


def _one_or_by_date(number: Any) -> Any:
    each = Annotated[list[number | None], Field(min_length=1, max_length=MAX_FIXINGS, fail_fast=True), Tag("a list")]
    form = Discriminator(lambda value: "a list" if isinstance(value, list | tuple) else "a number")
    return Annotated[Annotated[number, Tag("a number")] | each, form]


Levels: Any = _one_or_by_date(Number)
Performances: Any = _one_or_by_date(Positive)
WhichDate = Annotated[
    Annotated[StrictInt, Field(ge=1), Tag("a number")] | Annotated[IsoDate, Tag("a date")],
    Discriminator(lambda value: "a date" if isinstance(value, str) else "a number"),
]
Pay = Literal["at_event", "at_expiry"]

_BARRIER = "A price, or a list with one for each date, null where it is not read. A price at the barrier hits it."
_PAY = "Whether it is paid on the date of the event, or with the final payment."


class _Dated(Product):
    def expression(self, dates: int, assets: int) -> str:
        """With each definition written out, and no interest on cash that is paid early."""
        texts: dict[str, str] = {}
        for name, text in self.definitions(Timeline.plain(dates, assets)).items():
            texts[name] = re.sub(r"\w+", lambda word: f"({texts[word[0]]})" if word[0] in texts else word[0], text)
        return texts[name]

    def _paid(self, amount: str, date: int, timeline: Timeline, pay: Pay = "at_event") -> str:
        """What `amount`, earned on `date`, is worth on the day of the final payment."""
        accrual = timeline.accruals[date] if pay == "at_event" else 1.0
        if accrual is None:
            raise MotboundsError(
                "invalid_request",
                f"The product {self.type} may pay cash at s{date + 1}, and only other dates have a discount factor. "
                "Give discount_factors, with an entry for each date.",
                "/discount_factors",
            )
        return amount if accrual == 1 else f"{accrual!r} * ({amount})"

    def _hits(self, direction: str, dates: int) -> dict[int, str]:
        """The test of the barrier on each date that reads it, latest first."""
        levels, sign = self._by_date("barrier", dates), ">=" if direction == "up" else "<="
        if all(level is None for level in levels):
            self._refuse("barrier", "has null for every date in barrier. Give a level for at least one.")
        return {t: f"mean(s{t + 1}) {sign} {levels[t]!r}" for t in reversed(range(dates)) if levels[t] is not None}


def _chain(otherwise: str, choices: list[tuple[str, str]]) -> dict[str, str]:
    """What the earliest test that holds pays. `choices` are tests and payments, latest first."""
    links = {f"rest{at + 1}": f"where({test}, {paid}, rest{at})" for at, (test, paid) in enumerate(choices)}
    return {"rest0": otherwise, **links}


class _Barrier(_Dated):
    vanilla: ClassVar[str]
    written_in = frozenset({"barrier", "knock", "pay"})

    strike: Strike
    barrier: Levels = Field(description=_BARRIER)
    knock: Literal["up_and_out", "up_and_in", "down_and_out", "down_and_in"] = Field(
        description="`up_and_out`, `up_and_in`, `down_and_out` or `down_and_in`."
    )
    rebate: Number = Field(0.0, description="Paid on a knock-out, or at expiry if the option never knocks in.")
    pay: Pay = Field("at_event", description=f"Of a knock-out's rebate. {_PAY}")

    def definitions(self, timeline: Timeline) -> dict[str, str]:
        direction, _, effect = self.knock.split("_")
        hits = self._hits(direction, timeline.dates)
        vanilla = {"vanilla": self.vanilla.replace("sT", f"mean(s{timeline.dates})")}
        if effect == "in":
            return vanilla | _chain("rebate", [(hit, "vanilla") for hit in hits.values()])
        rebates = {date: self._paid("rebate", date, timeline, self.pay) if self.rebate else "0" for date in hits}
        return vanilla | _chain("vanilla", [(hits[date], rebates[date]) for date in hits])


class BarrierCall(_Barrier):
    """A call that a barrier, read on the dates alone, knocks in or out."""

    vanilla = "max(sT - strike, 0)"
    formula = f"where(knocked out, or never knocked in, rebate, {vanilla})"
    type: Literal["barrier_call"]


class BarrierPut(_Barrier):
    """A put that a barrier, read on the dates alone, knocks in or out."""

    vanilla = "max(strike - sT, 0)"
    formula = f"where(knocked out, or never knocked in, rebate, {vanilla})"
    type: Literal["barrier_put"]


class OneTouch(_Dated):
    """Pays 1 if the price is at or beyond a barrier on any date."""

    formula = "up: max(s1, ..., sT) >= barrier; down: min(s1, ..., sT) <= barrier"
    written_in = frozenset({"barrier", "direction", "pay"})
    type: Literal["one_touch"]
    barrier: Levels = Field(description=_BARRIER)
    direction: Literal["up", "down"] = Field(description="`up` or `down`.")
    pay: Pay = Field("at_event", description=_PAY)

    def definitions(self, timeline: Timeline) -> dict[str, str]:
        hits = self._hits(self.direction, timeline.dates)
        return _chain("0", [(hit, self._paid("1", date, timeline, self.pay)) for date, hit in hits.items()])


class VarianceSwap(_Dated):
    """Realised variance over the N = T - 1 returns, less the strike's square."""

    formula = "min(annualisation / N * (log(s2 / s1) ** 2 + ... + log(sT / s(T-1)) ** 2), cap ** 2) - strike ** 2"
    type: Literal["variance_swap"]
    strike: NonNegative = Field(description="A volatility: 0.2 for 20%.")
    cap: Positive | None = Field(None, description="The highest realised volatility that counts.")
    annualisation: Positive | None = Field(None, description="Returns a year. Left out, it comes from the schedule.")

    def definitions(self, timeline: Timeline) -> dict[str, str]:
        if timeline.dates < 2:
            self._refuse("type", "needs two dates or more. Add a date.")
        if not (a_year := self.annualisation or timeline.returns_a_year):
            self._refuse("annualisation", "needs annualisation where there is no schedule. Give the returns a year.")
        squares = " + ".join(f"log(mean(s{t + 1}) / mean(s{t})) ** 2" for t in range(1, timeline.dates))
        realised = f"{a_year / (timeline.dates - 1)!r} * ({squares})"
        return {"value": (realised if self.cap is None else f"min({realised}, cap ** 2)") + " - strike ** 2"}

    def warnings(self) -> list[str]:
        text = f"The variance swap's strike is a volatility of {self.strike:.0%}. Give it as a fraction: 0.2 for 20%."
        return [text] * (self.strike > 3)


class Bermudan(_Dated):
    """Its payoff is that of the last date. `exercise` has what the holder may take in its place before then."""

    sign: ClassVar[int]  # 1 for a call and -1 for a put.
    written_in = frozenset({"strike"})

    notional: Positive = Field(1.0, description="Multiplies the formula. The holder chooses, so it is positive.")
    strike: Levels = Field(description="A price, or a list with one for each date, null where there is no exercise.")

    def definitions(self, timeline: Timeline) -> dict[str, str]:
        return {"value": self._intrinsic(timeline.dates).get(timeline.dates - 1, "0")}

    def exercise(self, timeline: Timeline) -> dict[int, str]:
        """By the problem's date. On a date that has passed, the holder is taken to have held on."""
        return {
            timeline.places[date]: self._paid(value, date, timeline)
            for date, value in self._intrinsic(timeline.dates).items()
            if date in timeline.places and date < timeline.dates - 1
        }

    def _intrinsic(self, dates: int) -> dict[int, str]:
        strikes = {date: strike for date, strike in enumerate(self._by_date("strike", dates)) if strike is not None}
        if not strikes:
            self._refuse("strike", "has null for every date in strike. Give a strike for at least one.")
        sides = {date: (f"mean(s{date + 1})", repr(strike))[:: self.sign] for date, strike in strikes.items()}
        return {date: f"max({received} - {paid}, 0)" for date, (received, paid) in sides.items()}


class BermudanCall(Bermudan):
    """A call that the holder may exercise on any one of the dates, and that is paid then."""

    sign = 1
    formula = "max(st - strike, 0), at the date t that the holder chooses"
    type: Literal["bermudan_call"]


class BermudanPut(Bermudan):
    """A put that the holder may exercise on any one of the dates, and that is paid then."""

    sign = -1
    formula = "max(strike - st, 0), at the date t that the holder chooses"
    type: Literal["bermudan_put"]


class Autocallable(_Dated):
    """A note on the worst performance, wt = min(st / initial), that ends on the first date when that is high."""

    formula = (
        "where(w1 >= barrier, 1 + coupon, ... where(wT >= barrier, 1 + T * coupon, where(wT >= protection, 1, wT)))"
    )
    written_in = frozenset({"barrier", "coupon_barrier", "memory", "first_call", "strike_date", "pay"})
    type: Literal["autocallable"]
    initial: EachPositive | None = Field(
        None, description="The price that performance is measured from: one, or one an asset. Or give `strike_date`."
    )
    coupon: Number = Field(description="Earned for each date up to the call, such as 0.04.")
    barrier: Performances = Field(
        1.0, description="The performance at which the note is called: one, or one a date, null where it is not read."
    )
    protection: Number = Field(description="The last performance below which capital is lost, such as 0.6.")
    coupon_barrier: Performances | None = Field(
        None, description="The performance at which a date's coupon is paid. Left out, coupons come with the call."
    )
    memory: StrictBool | None = Field(
        None, description="Whether missed coupons come with the next one. Left out: only with no `coupon_barrier`."
    )
    first_call: WhichDate | None = Field(None, description="The first date with a call: 3 for s3, or an ISO date.")
    strike_date: WhichDate | None = Field(
        None, description="The date whose price is `initial`: 1 for s1, or an ISO date. Observations come after it."
    )
    pay: Pay | None = Field(None, description="Of calls and coupons. Left out: `at_event` with a schedule alone.")

    @model_validator(mode="after")
    def _check_initial(self) -> Self:
        if self.initial is None and self.strike_date is None:
            raise complaint("initial", "is required. Add it, or name the strike_date whose price sets it.")
        if self.initial is not None and self.strike_date is not None:
            raise complaint("strike_date", "sets initial, which is given too. Give one of the two.")
        return self

    def definitions(self, timeline: Timeline) -> dict[str, str]:
        dates, struck = timeline.dates, self._number("strike_date", timeline)
        if struck >= dates:
            self._refuse("strike_date", "has no date after its strike_date. Add the dates on which it is observed.")
        observed, first_call = range(struck, dates), self._number("first_call", timeline)
        pay = self.pay or ("at_event" if timeline.days else "at_expiry")
        barriers = self._by_date("barrier", dates)
        calls = {t: f"w{t} >= {barriers[t]!r}" for t in observed if barriers[t] is not None and t + 1 >= first_call}
        named = {f"w{t}": f"min(s{t + 1} / {f's{struck}' if struck else 'initial'})" for t in observed}
        coupons = {} if self.coupon_barrier is None else self._coupons(observed, named)
        named[f"rest{dates}"] = f"where(w{dates - 1} >= protection, 1, w{dates - 1})"
        for t in reversed(observed):
            rest = f"rest{t + 1}"
            if t in calls:
                count = 1 if self.memory is False else t + 1 - struck
                amount = f"1 + {count} * coupon" if self.coupon_barrier is None else "1"
                rest = f"where({calls[t]}, {self._paid(amount, t, timeline, pay)}, {rest})"
            named[f"rest{t}"] = f"{self._paid(coupons[t], t, timeline, pay)} + {rest}" if t in coupons else rest
        return named

    def _coupons(self, observed: range, named: dict[str, str]) -> dict[int, str]:
        """What each date pays while the note lives. Adds to `named` how many coupons are then due."""
        levels, coupons, due = self._by_date("coupon_barrier", observed.stop), {}, "1"
        for t in (t for t in observed if levels[t] is not None):
            named[f"due{t}"], test = due, f"w{t} >= {levels[t]!r}"
            coupons[t] = f"where({test}, due{t} * coupon, 0)"
            due = f"where({test}, 1, due{t} + 1)" if self.memory else "1"
        return coupons

    def _number(self, field: str, timeline: Timeline) -> int:
        """Of the date that a field names, counted from 1; 0 if it is left out."""
        which = getattr(self, field) or 0
        if isinstance(which, int):
            if which > timeline.dates:
                self._refuse(field, f"has {field} {which}, and there are {timeline.dates} dates. Count them from 1.")
            return which
        if not timeline.days:
            self._refuse(field, f"has a calendar date in {field}, and there is no schedule. Give 2 for s2, and so on.")
        later = [number for number, day in enumerate(timeline.days, 1) if day >= which]
        if not later or (field == "strike_date" and which not in timeline.days):
            self._refuse(field, f"has {field} {which}, which is not among the schedule's dates. Add it to them.")
        return later[0]
