"""The market marginals of a request, taken together."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

from motbounds.errors import MotboundsError
from motbounds.market.sources import strip_of
from motbounds.market.strip import Strip
from motbounds.spec.market import Quotes, Smile
from motbounds.tables import Table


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
    return strips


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
