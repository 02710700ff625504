"""Dates that have bids and asks in place of a law, taken together with an asset's other dates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from motbounds.errors import MotboundsError
from motbounds.laws.transform import GridTransform
from motbounds.market.arbitrage import repaired
from motbounds.market.sources import priced_by
from motbounds.market.strip import Strip
from motbounds.problem.marginals import Marginal

_LAW_STRIKES = 120  # Beside quotes, a law stands as so many exact prices: about as many as a liquid expiry lists.
_LAW_SCORE = 6.5  # They span this many normal scores each way, which leaves out under 1e-10 of the mass.


def without_arbitrage(marginals: Sequence[Marginal], martingale: bool) -> list[Marginal]:
    """One asset's dates, with spreads widened until some model meets every quote and every law."""
    if not any(marginal.quotes for marginal in marginals):
        return list(marginals)
    known = [marginal for marginal in marginals if not marginal.is_free]
    strips = {strip.pointer: strip for strip in repaired([as_strip(marginal) for marginal in known], martingale)}
    return [
        replace(each, quotes=(own := strips[each.pointer]), warnings=own.warnings, repairs=own.repairs)
        if each.quotes
        else each
        for each in marginals
    ]


def as_strip(marginal: Marginal) -> Strip:
    """Its quotes, or its law's own prices with no spread."""
    if marginal.quotes:
        return marginal.quotes
    law = marginal.law
    low, top = law.at_score(np.array([-_LAW_SCORE, _LAW_SCORE])).tolist()
    if low < 0 or law.mean <= 0:
        detail = f"{marginal.name} gives weight to negative prices, which cannot go with quotes. Use another law."
        raise MotboundsError("invalid_request", detail, marginal.pointer)
    edges = law.landmarks()
    grid = GridTransform.over([law], low, top).grid(_LAW_STRIKES) if law.std else edges
    strikes = np.unique(np.concatenate([grid, edges, (edges[:-1] + edges[1:]) / 2, [law.mean]]))
    strikes = strikes[np.diff(strikes, prepend=0.0) > 1e-6 * law.mean]
    discount = marginal.discount_factor or 1.0
    prices = discount * law.time_value(strikes)
    quotes = priced_by(strikes, prices, prices, law.mean)
    return Strip(quotes, law.mean, discount, marginal.pointer, marginal.name, marginal.expiry, is_exact=True)
