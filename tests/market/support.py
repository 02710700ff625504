"""Synthetic chains, the real files, and checks that use nothing of the project but its replies."""

from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from scipy.stats import norm

import motbounds
from motbounds.tables import ReadOptions, read_table

MARKET = Path(__file__).resolve().parents[3] / "shared" / "market"
SPX, SPY, NOISY = "cboe_spx_2011-01-24.csv", "yfinance_spy_2025-05-28.csv", "arbitragerepair_sample.csv"
JUNE, DECEMBER = "2011-06-18", "2011-12-17"

# For each expiry: years, forward and discount factor.
TERMS = {"2026-06-19": (0.5, 101.0, 0.98), "2026-12-18": (1.0, 102.0, 0.96)}
EARLY, LATE = TERMS
STRIKES = np.arange(60.0, 161.0, 10.0)


def market_file(name):
    if not (MARKET / name).is_file():
        pytest.skip(f"The market file {name} is not part of the project, and is not in {MARKET}.")
    return (MARKET / name).read_bytes()


def black(forward, strike, deviation, right):
    sign, d = (1 if right == "call" else -1), np.log(forward / strike) / deviation + deviation / 2
    return sign * (forward * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - deviation)))


def black_quotes(strikes=STRIKES, half_spread=0.05, volatilities=(0.2, 0.2), terms=TERMS):
    """{(expiry, strike, right): (bid, ask)}"""
    quotes = {}
    for (expiry, (years, forward, discount)), volatility in zip(terms.items(), volatilities, strict=True):
        for right in ("call", "put"):
            prices = discount * black(forward, np.array(strikes), volatility * years**0.5, right)
            for strike, price in zip(map(float, strikes), prices.tolist(), strict=True):
                quotes[expiry, strike, right] = (max(price - half_spread, 0.0), price + half_spread)
    return quotes


def as_csv(quotes):
    rows = [f"{expiry},{strike},{right},{bid},{ask}" for (expiry, strike, right), (bid, ask) in quotes.items()]
    return "\n".join(["expiry,strike,type,bid,ask", *rows])


def read(text, filename=None, **options):
    return read_table(text.encode() if isinstance(text, str) else text, ReadOptions(**options), filename=filename)


def marginals(expiries=tuple(TERMS), known=False, **fields):
    """With `known`, each states the forward and discount factor of `TERMS`."""
    stated = [{"forward": TERMS[e][1], "discount_factor": TERMS[e][2]} if known else {} for e in expiries]
    return [
        {"type": "quotes", "dataset": "chain", "expiry": e, **s, **fields}
        for e, s in zip(expiries, stated, strict=True)
    ]


def price(chain, dates=None, payoff="max(s2 - s1, 0)", solver=(), **fields):
    table = read(as_csv(chain)) if isinstance(chain, dict) else chain
    request = {"payoff": payoff, "marginals": dates or marginals(), "solver": {"time_limit": 30, **dict(solver)}}
    return motbounds.price({**request, **fields}, datasets={"chain": table})


def spx_quotes(data):
    """June and December 2011 from the CBOE file, by position."""
    quotes = {}
    for cells in (line.split(",") for line in data.decode().splitlines()):
        for expiry, code in ((JUNE, "(SPX1118F"), (DECEMBER, "(SPX1117L")):
            if code in cells[0]:
                strike = float(cells[0].split()[2])
                quotes[expiry, strike, "call"] = float(cells[3]), float(cells[4])
                quotes[expiry, strike, "put"] = float(cells[10]), float(cells[11])
    return quotes


def audit(result, side, quotes, payoff):
    """Reprices the hedge at `quotes`, and adds up what its trades pay on each of many paths."""
    hedge, sign = result.extremal(side).hedge().model_dump(), 1 if side == "upper" else -1
    cost = hedge["cash"]
    for held in hedge["positions"]:
        bid, ask = quotes[held["expiry"], held["strike"], held["right"]]
        assert held["price"] == (ask if sign * held["quantity"] > 0 else bid) > 0
        cost += held["quantity"] * held["price"]
    assert cost == pytest.approx(getattr(result, side).hedge_cost, abs=1e-9 * result.scale)

    rng = np.random.default_rng(0)
    knots = [np.array(part["knots"]) for part in hedge["static"]]
    s1, s2 = (np.interp(rng.uniform(0, len(k) - 1, 40_000), range(len(k)), k) for k in knots)
    corners = [part.ravel() for part in np.meshgrid(*knots)]
    s1, s2 = np.concatenate([s1, s1, corners[0]]), np.concatenate([s2, np.clip(s1, *hedge["domain"][1]), corners[1]])
    first, last = result.expiries
    pays = np.interp(s1, *hedge["delta"][0].values()) * (s2 * first.forward / last.forward - s1)
    pays += hedge["cash"] / last.discount_factor
    for terms, s in ((first, s1), (last, s2)):
        growth = terms.discount_factor / last.discount_factor
        for held in (held for held in hedge["positions"] if held["expiry"] == terms.expiry):
            gain = s - held["strike"] if held["right"] == "call" else held["strike"] - s
            pays += growth * held["quantity"] * np.maximum(gain, 0)
        for held in (held for held in hedge["forward_positions"] if held["expiry"] == terms.expiry):
            pays += growth * held["quantity"] * (s - held["forward"])
    assert np.min(sign * (pays - payoff(s1, s2))) >= 0


def dense_bounds(quotes, terms, payoff, points=60, reach=3.0, martingale=True):
    """HiGHS with a variable for every pair on one grid: the strikes, and `points` more up to `reach` forwards.

    `terms` gives each expiry's forward and discount factor.
    """
    shares = [strike / terms[expiry][0] for expiry, strike, _ in quotes]
    grid = np.unique(np.concatenate([shares, np.linspace(0, reach, points)]))
    n, (forwards, discounts) = len(grid), zip(*terms.values(), strict=True)
    by_row, by_column = sparse.kron(sparse.eye(n), np.ones((1, n))), sparse.kron(np.ones((1, n)), sparse.eye(n))
    drift = by_row.multiply((grid[None, :] - grid[:, None]).ravel()) * martingale
    means = np.array([np.append(np.ones(n), np.zeros(n)), np.append(grid, np.zeros(n)), np.append(np.zeros(n), grid)])
    equal = sparse.bmat([[sparse.vstack([by_row, by_column]), -sparse.eye(2 * n)], [drift, None], [None, means]])
    rows, limits = [], []
    for (expiry, strike, right), (bid, ask) in quotes.items():
        forward, discount = terms[expiry]
        pays = discount * np.maximum((forward * grid - strike) * (1 if right == "call" else -1), 0)
        row = np.roll(np.append(pays, np.zeros(n)), n * list(terms).index(expiry))
        rows += [-row, row * (ask > 0)]
        limits += [-bid, ask]
    program = {
        "A_eq": equal,
        "b_eq": np.append(np.zeros(3 * n), np.ones(3)),
        "A_ub": sparse.hstack([sparse.csr_matrix((len(rows), n * n)), np.array(rows)]),
        "b_ub": limits,
    }
    cost = np.append(discounts[1] * payoff(forwards[0] * grid[:, None], forwards[1] * grid[None, :]), np.zeros(2 * n))
    found = [linprog(sign * cost, **program) for sign in (1, -1)]
    assert all(each.success for each in found), [each.message for each in found]
    return found[0].fun, -found[1].fun
