"""Small trades of every kind that the lattice takes, each with its payoff written again in NumPy."""

from pathlib import Path

import numpy as np

from tests.cases import discrete, lognormal, mixture, normal, request, samples, uniform
from tests.lattice.checker import Trade

CHAIN = Path(__file__).parents[2] / "examples/chain.csv"
FREE = {"type": "free"}


def laws(dates=3, spot=100.0, drift=0.0):
    return [lognormal(spot * np.exp(drift * t / dates), 0.2, t / dates) for t in range(1, dates + 1)]


def quotes(expiry):
    return {"type": "quotes", "dataset": "chain", "expiry": expiry}


def smile(years):
    volatilities = [0.27, 0.23, 0.2, 0.185, 0.18]
    strikes = [100 * np.exp(0.15 * step * years**0.5) for step in range(-2, 3)]
    return {"type": "smile", "forward": 100, "maturity": years, "strikes": strikes, "volatilities": volatilities}


def plus(values):
    return np.maximum(values, 0)


def asian(marginals, strike=100.0, information=(), quoted=(), **fields):
    asked = request({"type": "asian_call", "strike": strike}, marginals, information=list(quoted), **fields)
    return Trade(asked, lambda s: plus(s.mean(1) - strike), (strike,), (), information, chain=chain_of(marginals))


def barrier(marginals, knock="up_and_out", level=120.0, strike=100.0, rebate=0.0, **fields):
    way = 1 if knock.startswith("up") else -1

    def payoff(s):
        is_alive = (way * s >= way * level).any(axis=1) == knock.endswith("in")
        return np.where(is_alive, plus(way * (s[:, -1] - strike)), rebate)

    product = {"type": "barrier_call" if way > 0 else "barrier_put", "strike": strike, "barrier": level, "knock": knock}
    product |= {"rebate": rebate, "pay": "at_expiry"} if rebate else {}
    return Trade(request(product, marginals, **fields), payoff, (level, strike), chain=chain_of(marginals))


def lookback(marginals, strike=100.0, **fields):
    asked = request({"type": "lookback_call", "strike": strike}, marginals, **fields)
    return Trade(asked, lambda s: plus(s.max(1) - strike), (strike,), (1.0,), chain=chain_of(marginals))


def cliquet(marginals):
    product = {"type": "cliquet", "floor": -0.05, "cap": 0.06, "global_floor": 0.0}
    return Trade(
        request(product, marginals),
        lambda s: plus(np.clip(s[:, 1:] / s[:, :-1] - 1, -0.05, 0.06).sum(1)),
        ratios=(0.95, 1.06),
        chain=chain_of(marginals),
    )


def autocallable(marginals):
    def payoff(s):
        is_called = s >= 100
        redeemed = np.where(s[:, -1] >= 70, 1, s[:, -1] / 100)
        return np.where(is_called.any(axis=1), 1 + 0.02 * (1 + is_called.argmax(axis=1)), redeemed)

    product = {"type": "autocallable", "initial": 100, "coupon": 0.02, "protection": 0.7}
    return Trade(request(product, marginals), payoff, (100.0, 70.0))


def bermudan(marginals):
    factors = np.array([0.98, 0.96, 0.94])

    def payoff(s, exercise):
        return plus(100 - s[np.arange(len(s)), exercise]) * factors[exercise] / factors[-1]

    asked = request({"type": "bermudan_put", "strike": 100}, marginals, discount_factors=list(factors), sides=["upper"])
    return Trade(asked, payoff, (100.0,), has_exercise=True)


def chain_of(marginals):
    return CHAIN if any(marginal["type"] == "quotes" for marginal in marginals) else None


def written(expression, payoff, marginals=None, levels=(), ratios=()):
    return Trade(request(expression, marginals or laws()), payoff, levels, ratios)


LISTED = [quotes(expiry) for expiry in ("2026-04-17", "2026-07-17", "2027-01-15")]
NORMALS = [normal(-1, std) for std in (1, 1.5, 2)]
UNIFORMS = [uniform(100 - half, 100 + half) for half in (10, 25, 30)]
WITH_ATOMS = [mixture([law, discrete([80, 120])], [0.8, 0.2]) for law in laws()]
SAMPLES = [samples(100 + half * np.linspace(-1, 1, 600) ** 3) for half in (20, 35, 50)]
ATOMS_FIRST = [discrete([95, 105]), *laws(2)]
ATOMS_LAST = [uniform(90, 110), FREE, discrete([70, 90, 100, 120], [1, 2, 4, 2.5])]
FROM_TODAY = [discrete([100]), *laws(3)]
FORWARD_CALL = {"payoff": "max(s3 - s1, 0)", "bid": 5.9, "ask": 6.0}
ONE_TOUCH = {"payoff": "max(s1, s2, s3) >= 110", "bid": 0.36, "ask": 0.38}

TRADES = {
    "asian": asian(laws()),
    "asian with drift": asian(laws(4, drift=0.1), discount_factor=0.9),
    "asian put with weights": Trade(
        request({"type": "asian_put", "strike": 97, "weights": [3, 1, 2]}, laws(drift=-0.08)),
        lambda s: plus(97 - s @ [3, 1, 2] / 6),
    ),
    "floating asian": written("max(s3 - (s1 + s2 + s3) / 3, 0)", lambda s: plus(s[:, 2] - s.mean(1))),
    "digital asian": written("s1 + s2 + s3 > 310", lambda s: 1.0 * (s.sum(1) > 310), levels=(310 / 3 + 1e-7,)),
    "geometric asian": written("max((s1 * s2 * s3) ** (1 / 3) - 100, 0)", lambda s: plus(s.prod(1) ** (1 / 3) - 100)),
    "lookback": lookback(laws()),
    "lookback with drift": lookback(laws(4, drift=-0.1)),
    "floating lookback": written("s3 - min(s1, s2, s3)", lambda s: s[:, 2] - s.min(1), ratios=(1.0,)),
    "up and out": barrier(laws()),
    "up and in": barrier(laws(4, drift=0.05), "up_and_in"),
    "down and out": barrier(laws(4, drift=0.05), "down_and_out", 85.0, rebate=2.0),
    "down and in": barrier(laws(), "down_and_in", 85.0),
    "double no touch": written(
        "(max(s1, s2, s3) < 115) * (min(s1, s2, s3) > 85)",
        lambda s: 1.0 * ((s < 115) & (s > 85)).all(1),
        levels=(85.0, 115.0),
    ),
    "autocallable": autocallable(laws(4, drift=0.03)),
    "cliquet": cliquet(laws(4)),
    "cliquet from today": cliquet(FROM_TODAY),
    "cliquet with drift": cliquet(laws(4, drift=0.07)),
    "cliquet on quotes": cliquet(LISTED),
    "cliquet with a global cap": written(
        "50 * min(max(min(s2 / s1 - 1, 0.04) + min(s3 / s2 - 1, 0.04) + min(s4 / s3 - 1, 0.04), 0.01), 0.07) + 3",
        lambda s: 50 * np.minimum(s[:, 1:] / s[:, :-1] - 1, 0.04).sum(1).clip(0.01, 0.07) + 3,
        laws(4),
        ratios=(1.04, 1.0),
    ),
    "range": written(
        "max(max(s1, s2, s3) - min(s1, s2, s3) - 10, 0)", lambda s: plus(np.ptp(s, axis=1) - 10), ratios=(1.0,)
    ),
    "two registers": written(
        "max(max(s1, s2, s3, s4) - (s1 + s2 + s3 + s4) / 4 - 3, 0)", lambda s: plus(s.max(1) - s.mean(1) - 3), laws(4)
    ),
    "asian that knocks out": written(
        "max((s1 + s2 + s3) / 3 - 100, 0) * (max(s1, s2, s3) < 125)",
        lambda s: plus(s.mean(1) - 100) * (s.max(1) < 125),
        levels=(125.0, 100.0),
    ),
    "barrier relative to s1": written(
        "max(s3 - s1, 0) * (max(s2, s3) < 1.17 * s1)",
        lambda s: plus(s[:, 2] - s[:, 0]) * (s[:, 1:].max(1) < 1.17 * s[:, 0] * (1 - 1e-12)),
        ratios=(1.17, 1.0),
    ),
    "moving jumps": written(
        "(s2 > 1.03 * s1) * (s3 > 1.03 * s2)",
        lambda s: 1.0 * (s[:, 1:] > 1.03 * s[:, :-1] * (1 + 1e-12)).all(1),
        ratios=(1.03,),
    ),
    "asian with free dates": asian([FREE, lognormal(100, 0.2, 0.5), FREE, lognormal(100)]),
    "barrier with free dates": barrier([FREE, FREE, lognormal(100, 0.2, 0.5), FREE, lognormal(100)]),
    "lookback with free forwards": lookback([{**FREE, "forward": 101}, {**FREE, "forward": 103}, lognormal(106)]),
    "asian on normals": asian(NORMALS, -1.2),
    "barrier on normals": barrier(NORMALS, "down_and_in", -2.5, 0.0),
    "lookback on uniforms": lookback(UNIFORMS),
    "barrier on uniforms": barrier(UNIFORMS, level=110.0),
    "atoms at the barrier": barrier(WITH_ATOMS),
    "atoms at a lower barrier": barrier(WITH_ATOMS, "down_and_in", 80.0),
    "asian on samples": asian(SAMPLES),
    "barrier on smiles": barrier([smile(years) for years in (0.25, 0.5, 1.0)]),
    "atoms before laws": asian(ATOMS_FIRST),
    "atoms after a law": barrier(ATOMS_LAST, strike=85.0),
    "asian from today": asian(FROM_TODAY),
    "barrier on quotes": barrier(LISTED, "down_and_in", 85.0),
    "asian on quotes": asian(LISTED),
    "quotes beside a law": barrier([lognormal(100, 0.15, 0.1), *LISTED[1:]]),
    "quotes after a free date": barrier([{**FREE, "forward": 100}, *LISTED[1:]]),
    "tiny prices": asian(laws(spot=1e-6), 1e-6),
    "tiny barrier": barrier(laws(spot=1e-6), level=1.2e-6, strike=1e-6),
    "huge prices": lookback(laws(spot=1e9), 1e9),
    "huge barrier": barrier(laws(spot=1e9), level=1.2e9, strike=1e9),
    "moves": barrier(laws(drift=0.04), assumptions={"moves": [-0.25, 0.3]}),
    "asian with moves": asian(laws(), assumptions={"moves": [-0.25, 0.3]}),
    "variance": barrier(laws(), assumptions={"step_variance": [0.005, 0.03]}),
    "asian with variance": asian(laws(drift=0.04), assumptions={"step_variance": [0.005, 0.03]}),
    "information": asian(laws(), information=(lambda s: 1.0 * (s.max(1) >= 110),), quoted=[ONE_TOUCH]),
    "information with a register": asian(
        laws(), information=(lambda s: plus(s[:, 2] - s[:, 0]),), quoted=[FORWARD_CALL], discount_factor=0.97
    ),
    "early exercise": bermudan(laws(drift=0.06)),
}
