"""A term sheet's schedule and market, resolved into the dates of a problem."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from motbounds.errors import MotboundsError
from motbounds.market.curves import Curves, market_pointer
from motbounds.market.schedule import fixing_dates, returns_a_year
from motbounds.spec import BoundsRequest
from motbounds.spec import marginals as spec
from motbounds.spec.dated_products import Bermudan
from motbounds.spec.desk import MAX_DATES
from motbounds.spec.joint_marginals import AnyMarginal, PerAsset
from motbounds.spec.result import ResolvedSchedule
from motbounds.spec.timeline import Timeline
from motbounds.tables import Table

_DATES = "/schedule/path_dates"  # Messages name a date of the problem by its place in the result.
_SAME_DISCOUNT = 1e-3  # Between two assets' chains, each of which parity reads to a few basis points.


def timeline_of(schedule: ResolvedSchedule) -> Timeline:
    """All that is needed to compile the payoff of a term sheet that has been priced."""
    days, places = schedule.dates, {day: place for place, day in enumerate(schedule.path_dates)}
    known = {
        date: tuple(np.ravel(schedule.fixings[d]).tolist()) for date, d in enumerate(days) if d in schedule.fixings
    }
    final = schedule.payment_discount_factor
    return Timeline(
        assets=np.size(schedule.spot),
        length=len(places),
        places={date: places[day] for date, day in enumerate(days) if date not in known},
        accruals=(*(factor / (final or 1.0) for factor in schedule.discount_factors[:-1]), 1.0),
        known=known,
        days=tuple(days),
        returns_a_year=schedule.returns_a_year,
    )


class TermSheet:
    """`ahead` has the fixing dates whose prices are not known yet."""

    def __init__(self, request: BoundsRequest, datasets: Mapping[str, Table]) -> None:
        assert request.schedule is not None
        self._request, self._schedule = request, request.schedule
        self._curves = [Curves(market, datasets, pointer) for pointer, market in request.markets().items()]
        self._warnings: list[str] = []
        self.today = self._curves[0].today
        for curves in (curves for curves in self._curves if curves.today != self.today):
            detail = f"The quotes are of {self.today} and of {curves.today}, so no hedge could trade both. Use one day."
            raise MotboundsError("invalid_request", detail, f"{curves.pointer}/quote_date")
        self._days = fixing_dates(self._schedule)
        self._payment_date = self._schedule.payment_date or self._days[-1]
        if self._payment_date < self._days[-1]:
            fault = (
                f"is {self._payment_date}, before the last fixing on {self._days[-1]}. Give that day or a later one."
            )
            raise _invalid("payment_date", fault)
        self._fixings = self._known()
        self._today = self._fixings.get(self.today)
        if isinstance(request.payoff, Bermudan) and self.today < self._days[-1]:
            self._fixings.pop(self.today, None)  # The holder has yet to choose, so today is a date of the problem.
        self.ahead = [day for day in self._days if day not in self._fixings]

    @property
    def warnings(self) -> list[str]:
        return self._warnings + [warning for curves in self._curves for warning in curves.warnings]

    def _known(self) -> dict[str, list[float]]:
        stated, assets = self._schedule.fixings, len(self._curves)
        if missing := [day for day in self._days if day < self.today and day not in stated]:
            more = f", nor for {len(missing) - 1} later date(s)" * (len(missing) > 1)
            fault = (
                f"has no price for {missing[0]}{more}. Give one for every fixing before the quote date, {self.today}."
            )
            raise _invalid("fixings", fault, date=missing[0])
        known = {day: np.ravel(stated[day]).tolist() for day in self._days if day <= self.today and day in stated}
        for day in (day for day, prices in known.items() if len(prices) != assets):
            raise _invalid(
                f"fixings/{day}", f"has {len(known[day])} price(s), for {assets} asset(s). Give one for each."
            )
        if self.today in self._days:
            fixed = known.get(self.today, [0.0] * assets)
            known[self.today] = [c.market.spot or own or c.spot for c, own in zip(self._curves, fixed, strict=True)]
            if self.today not in stated and not all(curves.market.spot for curves in self._curves):
                self._warnings.append(
                    f"Today's fixing was taken as {', '.join(f'{price:.6g}' for price in known[self.today])}, "
                    "from the forwards. Set market.spot to choose."
                )
        unused = [d for d in sorted(stated) if d >= self.today and np.ravel(stated[d]).tolist() != known.get(d)]
        if unused:
            self._warnings.append(
                f"The fixing given for {unused[0]}{f', and {len(unused) - 1} more,' * (len(unused) > 1)} was passed "
                f"over: it is not before the quote date, {self.today}."
            )
        return known

    def resolved(self, path_dates: list[str]) -> ResolvedSchedule:
        """With no dates ahead, the problem's one date is today."""
        paid = self._payment_date
        if paid > self.today and not all(curves.after(paid) for curves in self._curves):
            self._warnings.append(
                f"The payment on {paid} comes after the last expiry, whose interest rate was carried on to it. "
                "Set discount_factor to choose."
            )
        forwards = {**{day: self.forwards(day) for day in self.ahead}, **self._fixings}
        return ResolvedSchedule(
            dates=self._days,
            forwards=[_shown(forwards[day]) for day in self._days],
            discount_factors=[self._discount_factor(day) for day in self._days],
            fixings={day: _shown(prices) for day, prices in self._fixings.items()},
            path_dates=path_dates or [self.today],
            quote_date=self.today,
            spot=_shown([curves.spot for curves in self._curves]),
            payment_date=paid,
            payment_discount_factor=self._discount_factor(paid),
            returns_a_year=returns_a_year(self._schedule, self._days),
        )

    def forwards(self, day: str) -> list[float]:
        return (day == self.today and self._today) or [curves.at(day).forward for curves in self._curves]

    def _discount_factor(self, day: str) -> float:
        if day < self.today:
            return 0.0
        if day == self._payment_date and self._request.discount_factor:
            return self._request.discount_factor
        factors = [curves.at(day).discount_factor for curves in self._curves]
        if day == self._payment_date and np.ptp(factors) > _SAME_DISCOUNT:
            self._warnings.append(
                f"The assets' quotes imply discount factors from {min(factors):.6g} to {max(factors):.6g}. "
                "Their mean was used. Set discount_factor to choose."
            )
        return float(np.mean(factors))

    def marginals(self) -> tuple[list[str], dict[str, AnyMarginal]]:
        """The dates of the problem, and by pointer what is known of each: quotes on an expiry, and else nothing."""
        if len(self.ahead) > MAX_DATES:
            detail = f"The schedule has {len(self.ahead):,} fixings to come, and the most is {MAX_DATES}. Use fewer."
            raise MotboundsError("too_large", detail, "/schedule")
        expiries = self._expiries()
        days = sorted(set(self.ahead).union(*expiries))
        marginals: dict[str, AnyMarginal] = {}
        for place, day in enumerate(days):
            each = [self._marginal(day, asset, own.get(day)) for asset, own in enumerate(expiries)]
            marginals[f"{_DATES}/{place}"] = PerAsset(type="per_asset", assets=each) if each[1:] else each[0]
        return days, marginals

    def _marginal(self, day: str, asset: int, expiry: str | None) -> spec.Marginal:
        if expiry:
            return self._curves[asset].quotes(expiry)
        forward = self.forwards(day)[asset]
        if day == self.today:
            return spec.Lognormal(type="lognormal", forward=forward, volatility=0.0, maturity=0.0)
        return spec.Free(type="free", forward=forward, discount_factor=self._discount_factor(day))

    def _expiries(self) -> list[dict[str, str]]:
        """For each asset, its expiry at each date of the problem that has one."""
        first, last = next(day for day in self.ahead if day > self.today), self.ahead[-1]
        closing = [self._closing(curves, False) for curves in self._curves]
        if len(self._curves) == 1:
            return [{day: day for day in self._curves[0].bearing_on(first, last)}]
        # Nothing ties the assets together after the last fixing, so their next expiries can stand as one date.
        if len(set(closing)) > 1:
            closing = [self._closing(curves, True) for curves in self._curves]
        return [
            {day: day for day in curves.bearing_on(first, last) if day <= last} | {max(closing): own}
            for curves, own in zip(self._curves, closing, strict=True)
        ]

    def _closing(self, curves: Curves, strictly: bool) -> str:
        """The expiry that bounds the last fixing."""
        if node := curves.after(self.ahead[-1], strictly):
            return node.day
        late = next((day for day in self.ahead if day > curves.last.day), None)
        if late is None:
            detail = (
                f"Another asset has no expiry on the last fixing, {self.ahead[-1]}, so each needs a later one, and "
                f"{curves.pointer[1:]} has none. Add one."
            )
            raise MotboundsError("invalid_request", detail, f"{curves.pointer}/expiries")
        remedy = f"Add a later one to {curves.pointer[1:]}/expiries" if curves.market.expiries else "Use a longer chain"
        raise _invalid(
            f"dates/{self._days.index(late)}" if self._schedule.dates else "end",
            f"gives a fixing on {late}, after the last expiry, {curves.last.day}, so no option bounds it. {remedy}.",
            date=late,
        )

    @contextmanager
    def located(self, days: list[str]) -> Iterator[None]:
        """A refusal of one of the problem's dates points at the market that gave it."""
        try:
            yield
        except MotboundsError as error:
            if not error.pointer.startswith((_DATES, "/marginals/")):
                raise
            steps = error.pointer.split("/")
            place, asset, *_ = [*(int(step) for step in steps if step.isdigit()), 0]
            pointer = market_pointer(self._curves[asset].pointer, steps[-1])
            raise error.within(f"On {days[place]}, from {pointer[1:]}: ", pointer) from None


def _shown(prices: list[float]) -> float | list[float]:
    return prices if prices[1:] else prices[0]


def _invalid(field: str, text: str, **facts: str) -> MotboundsError:
    return MotboundsError("invalid_request", f"schedule/{field} {text}", f"/schedule/{field}", **facts)
