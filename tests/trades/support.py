"""Term sheets on a Black-Scholes chain whose forwards and rates are known, and martingales on a few atoms."""

import json
import math
from datetime import date
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import motbounds
from motbounds.problem.build import build_problem
from motbounds.spec import parse_request
from tests.cases import discrete
from tests.market.support import as_csv, black_quotes, read

REFERENCES = {case["name"]: case for case in json.loads(Path(__file__).with_name("references.json").read_text())}
TODAY, SPOT, VOLATILITY = "2026-01-16", 100.0, 0.2
# For each expiry: the forward and the discount factor. Neither rate is constant.
EXPIRIES = {"2026-04-17": (100.5, 0.99), "2026-07-17": (102.0, 0.975), "2027-01-15": (103.0, 0.95)}


def years(day):
    return (date.fromisoformat(day) - date.fromisoformat(TODAY)).days / 365


def chain_csv(expiries=EXPIRIES):
    terms = {day: (years(day), *own) for day, own in expiries.items()}
    return as_csv(black_quotes(np.arange(50.0, 181.0, 10.0), 0.05, [VOLATILITY] * len(terms), terms))


@cache
def datasets():
    other = {"2026-04-17": (100.5, 0.99), "2026-09-18": (102.4, 0.966)}
    return {"chain": read(chain_csv()), "other": read(chain_csv(other))}


def on_curves(day):
    """The forward and the discount factor."""
    times = [0.0, *map(years, EXPIRIES)]
    return [math.exp(np.interp(years(day), times, logs)) for logs in np.log([(SPOT, 1.0), *EXPIRIES.values()]).T]


def sheet(payoff, dates=None, market=None, request=None, **schedule):
    market = {"dataset": "chain", "quote_date": TODAY, **(market or {})}
    return {"payoff": payoff, "schedule": {"dates": dates, **schedule}, "market": market, **(request or {})}


def build(request):
    return build_problem(parse_request(request), datasets())


def price(request, **solver):
    return motbounds.price({**request, "solver": solver}, datasets=datasets())


def refusal(request):
    with pytest.raises(motbounds.MotboundsError) as caught:
        price(request)
    return caught.value


def costs(result):
    assert result.converged, result.warnings
    return result.lower.hedge_cost, result.upper.hedge_cost


def random_martingale(seed, dates=3):
    """Its paths, their probabilities and its marginals. It moves on a grid, by steps that depend on the whole past."""
    rng, weighted = np.random.default_rng(seed), [((100.0,), 1.0)]
    for _ in range(dates):
        grown = []
        for path, mass in weighted:
            down, up = 4.0 * rng.integers(1, 4, 2)
            grown += [((*path, path[-1] - down), mass * up / (up + down))]
            grown += [((*path, path[-1] + up), mass * down / (up + down))]
        weighted = grown
    paths, masses = np.array([path[1:] for path, _ in weighted]), np.array([mass for _, mass in weighted])
    return paths, masses, [discrete(prices, masses) for prices in paths.T]
