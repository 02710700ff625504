"""The market marginals of a request, taken together."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from itertools import pairwise

from motbounds.errors import MotboundsError
from motbounds.market.sources import strip_of
from motbounds.market.strip import Strip
from motbounds.spec.market import Quotes, Smile
from motbounds.tables import Table
from motbounds.tables.chains.dates import DAYS_A_YEAR
from motbounds.tables.chains.roots import are_akin, is_adjusted
from motbounds.tables.table import listed

_DIVIDEND, _CARRY = 0.03, 0.2  # At once, and a year: few assets' forwards move by more from one expiry to the next.


def strips_of(marginals: Mapping[str, Quotes | Smile], datasets: Mapping[str, Table], ordered: bool) -> Sequence[Strip]:
    """A strip for each marginal, keyed by its pointer. If `ordered`, they must be of one day, earliest first."""
    strips = [strip_of(marginal, datasets, pointer) for pointer, marginal in marginals.items()]
    for (early, first), (late, second) in pairwise(zip(strips, marginals.values(), strict=True)):
        if isinstance(first, Quotes) and isinstance(second, Quotes) and first.dataset == second.dataset:
            chain = datasets[first.dataset].chain
            if chain and chain.calendar == "none" and early.name != late.name:
                detail = "The file names no expiry, so it can stand for only one. Upload a file for each date."
                raise MotboundsError("invalid_request", detail, f"{late.pointer}/expiry")
        if ordered:
            _check_order(early, late, first, second)
        if isinstance(first, Quotes) and isinstance(second, Quotes):
            late.warnings.extend(_about_deliverables(early, late, first.dataset == second.dataset))
    return strips


def _about_deliverables(early: Strip, late: Strip, is_one_file: bool) -> list[str]:
    """The reader has judged the roots within a file. Between files, and where there are no roots, this is the guard."""
    assert early.report and late.report
    ours, theirs = early.report.roots, late.report.roots
    is_akin = any(are_akin(a, b) and not (is_adjusted(a, b) or is_adjusted(b, a)) for a in ours for b in theirs)
    is_renamed = bool(ours and theirs) and not is_akin and not is_one_file
    before, after = (_in_years(report.expiry) for report in (early.report, late.report))
    is_comparable = isinstance(early.report.expiry, str) == isinstance(late.report.expiry, str)
    has_jumped = is_comparable and abs(math.log(late.forward / early.forward)) > _DIVIDEND + _CARRY * abs(
        after - before
    )
    if not (is_renamed or has_jumped):
        return []
    roots = f", under the roots {listed(ours)} and {listed(theirs)}" if ours and theirs and ours != theirs else ""
    return [
        f"The quotes of {early.name} and of {late.name} may be on different deliverables: their forwards are "
        f"{early.forward:.6g} and {late.forward:.6g}{roots}. They were priced as one asset. Check that they are."
    ]


def _in_years(expiry: str | float) -> float:
    return date.fromisoformat(expiry).toordinal() / DAYS_A_YEAR if isinstance(expiry, str) else expiry


def _check_order(early: Strip, late: Strip, first: Quotes | Smile, second: Quotes | Smile) -> None:
    days = [strip.report.quote_date for strip in (early, late) if strip.report and strip.report.quote_date]
    if len(set(days)) > 1:
        detail = f"The quotes are of {days[0]} and of {days[1]}, so no hedge could trade both. Use one quote date."
        raise MotboundsError("invalid_request", detail, f"{late.pointer}/quote_date")
    before, after = (
        marginal.maturity if isinstance(marginal, Smile) else strip.report and strip.report.expiry
        for marginal, strip in ((first, early), (second, late))
    )
    if isinstance(before, str) == isinstance(after, str) and not before < after:  # type: ignore[operator]
        raise MotboundsError(
            "invalid_request",
            f"{early.pointer[1:]} expires at {before}, which is not before {late.pointer[1:]}, at {after}. "
            "List different expiries, earliest first.",
            f"{late.pointer}/{'maturity' if isinstance(second, Smile) else 'expiry'}",
        )
