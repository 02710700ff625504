"""One-date requests, independent bounds for them, and a checker that reads only the replies."""

import itertools
import json
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import motbounds
from motbounds.solution.solution import Solution
from tests.cases import SIDES, lognormal
from tests.joint.support import per_asset
from tests.market.support import LATE, TERMS, as_csv, black, black_quotes, read

REFERENCES = {case["name"]: case for case in json.loads(Path(__file__).with_name("references.json").read_text())}
_, FORWARD, DISCOUNT = TERMS[LATE]

# Each as an expression, and as a function of prices [n, assets] that owes nothing to the project.
PAYOFFS = {
    "basket": ("max(mean(s1) - 1, 0)", lambda s: np.maximum(s.mean(1) - 1, 0)),
    "spread": ("max(s1[0] - 0.7 * s1[1] - 0.3, 0)", lambda s: np.maximum(s[:, 0] - 0.7 * s[:, 1] - 0.3, 0)),
    "collar": ("clip(mean(s1) - 1, -0.05, 0.1)", lambda s: np.clip(s.mean(1) - 1, -0.05, 0.1)),
    "worst": ("max(1 - min(s1), 0)", lambda s: np.maximum(1 - s.min(1), 0)),
    "best": ("max(1.1 - max(s1), 0)", lambda s: np.maximum(1.1 - s.max(1), 0)),
    "range": ("max(s1) - min(s1)", lambda s: np.ptp(s, axis=1)),
    "mixed": (
        "max(mean(s1) - 1, 0) - 0.5 * max(max(s1) - 1.1, 0) + abs(s1[0] - 1)",
        lambda s: np.maximum(s.mean(1) - 1, 0) - 0.5 * np.maximum(s.max(1) - 1.1, 0) + np.abs(s[:, 0] - 1),
    ),
    "note": (
        "where(min(s1) >= 1, 1.05, where(min(s1) >= 0.8, 1, min(s1)))",
        lambda s: np.where(s.min(1) >= 1, 1.05, np.where(s.min(1) >= 0.8, 1, s.min(1))),
    ),
    "knock": (
        "(s1[0] > 0.9) * (mean(s1) < 1.15) * max(s1[1] - 0.9, 0)",
        lambda s: (s[:, 0] > 0.9) * (s.mean(1) < 1.15) * np.maximum(s[:, 1] - 0.9, 0),
    ),
}


def volatilities(count):
    return np.linspace(0.15, 0.4, count)


def laws(count):
    return [lognormal(volatility=own) for own in volatilities(count)]


def chains(count, strikes=None):
    """The assets' marginals, their datasets, and their quotes."""
    strikes = np.arange(50.0, 201.0, 10.0) if strikes is None else strikes
    quotes = [black_quotes(strikes, volatilities=[own], terms={LATE: TERMS[LATE]}) for own in volatilities(count)]
    terms = {"type": "quotes", "expiry": LATE, "forward": FORWARD, "discount_factor": DISCOUNT}
    datasets = {f"chain{asset}": read(as_csv(own)) for asset, own in enumerate(quotes)}
    return [{**terms, "dataset": name} for name in datasets], datasets, quotes


def solve(payoff, assets, datasets=None, solver=(), **fields):
    asked = {"payoff": payoff, "marginals": [per_asset(*assets)], "solver": {"time_limit": 120, **dict(solver)}}
    return motbounds.price({**asked, **fields}, datasets=datasets)


def replies(result, side, count=20_000):
    """The hedge and some paths, as the service would send them."""
    stored = Solution.from_bytes(result.extremal(side).to_bytes())
    return stored.hedge().model_dump(mode="json"), np.array(stored.paths(count).paths)[:, 0]


def over_all_paths(assets, payoff, information=()):
    """Both bounds for discrete marginals, by HiGHS with a variable for each path."""
    places = np.array(list(itertools.product(*(range(len(own["points"])) for own in assets))))
    points = np.stack([np.array(own["points"])[at] for own, at in zip(assets, places.T, strict=True)], axis=1)
    rows = sparse.vstack([sparse.csr_matrix((np.ones(len(at)), (at, np.arange(len(at))))) for at in places.T])
    program = {"A_eq": rows, "b_eq": np.concatenate([own["weights"] for own in assets])}
    if information:
        program["A_ub"] = [sign * quoted(points) for quoted, _, _ in information for sign in (-1, 1)]
        program["b_ub"] = [end for _, bid, ask in information for end in (-bid, ask)]
    return {side: -sign * linprog(-sign * payoff(points), **program).fun for side, sign in SIDES.items()}


def call_price(marginal, strikes):
    if marginal["type"] == "discrete":
        return np.maximum(np.array(marginal["points"]) - strikes[:, None], 0) @ marginal["weights"]
    deviation = marginal["volatility"] * marginal["maturity"] ** 0.5
    return black(marginal["forward"], strikes, deviation, "call")


def network_pays(leg, prices):
    layer = leg["static"][0]
    units = (prices - leg["centre"][0]) / leg["spread"][0] @ np.array(layer["weights"]) + layer["biases"]
    assert layer["squares"] == 0
    units[:, layer["linear"] :] = units[:, layer["linear"] :].clip(min=0)
    return leg["cash"] + units @ np.ravel(layer["outputs"])


def trades_pay(leg, prices, discount):
    pays = leg["cash_today"] / discount + np.zeros(len(prices))
    for held in leg["positions"]:
        gain = (prices[:, held["asset"]] - held["strike"]) * (1 if held["right"] == "call" else -1)
        pays += held["quantity"] * np.maximum(gain, 0)
    return pays + sum(
        held["quantity"] * (prices[:, held["asset"]] - held["forward"]) for held in leg["forward_positions"]
    )


def audit(found, side, hedge, paths, assets, payoff, information=(), quotes=None):
    """Reprices the hedge, searches it for a shortfall, and prices the payoff on the model's paths.

    `information` has a function, a bid and an ask for each entry.
    """
    (leg,), sign, discount = [own["hedge"] for own in hedge["legs"]], SIDES[side], hedge["discount_factor"]
    assert (found["guarantee"], leg["kind"]) == ("pathwise", "network")
    held, size = leg["information_positions"] or [], np.abs(paths).mean()
    listed = sum(each["quantity"] * each["price"] for each in held + (leg["positions"] or []))
    assert abs(leg["cash_today"] + listed - found["hedge_cost"]) <= 1e-9 * size
    for each in held:
        assert np.isclose(each["price"], information[each["index"]][2 if sign * each["quantity"] > 0 else 1])
    for each in leg["positions"] or []:
        bid, ask = quotes[each["asset"]][each["expiry"], each["strike"], each["right"]]
        assert each["price"] == (ask if sign * each["quantity"] > 0 else bid) > 0
    if quotes is None:
        cost = leg["cash"]
        for marginal, static in zip(assets, leg["by_asset"], strict=True):
            knots = np.array(static["knots"])
            calls = np.diff(np.diff(static["values"]) / np.diff(knots), prepend=0)
            cost += static["values"][0] + calls @ call_price(marginal, knots[:-1])
        assert abs(discount * cost - leg["cash_today"]) <= 1e-7 * size

    def surplus(prices):
        besides = sum(each["quantity"] * information[each["index"]][0](prices) for each in held)
        return sign * (network_pays(leg, prices) + besides - payoff(prices))

    rng, (low, high) = np.random.default_rng(0), np.array(hedge["domain"][0]).T
    knots = [np.array(static["knots"]) for static in leg["by_asset"]]
    places = rng.random((4000, len(knots))) * [len(own) - 1 for own in knots]
    places = np.where(rng.random(places.shape) < 0.6, places.round(), places)
    prices = np.stack([np.interp(at, range(len(own)), own) for at, own in zip(places.T, knots, strict=True)], axis=1)
    prices = np.concatenate([prices, paths[:2000]])
    is_free = np.array([not static["on_atoms"] for static in leg["by_asset"]])
    prices[:, ~is_free] = paths[rng.integers(len(paths), size=prices.shape), np.arange(len(knots))][:, ~is_free]
    statics = sum(np.interp(own, s["knots"], s["values"]) for own, s in zip(prices.T, leg["by_asset"], strict=True))
    assert np.allclose(leg["cash"] + statics, network_pays(leg, prices), rtol=1e-8, atol=1e-8 * size)
    if quotes:
        assert np.allclose(trades_pay(leg, prices, discount), network_pays(leg, prices), rtol=1e-8, atol=1e-8 * size)
    for step in np.geomspace(0.1, 1e-4, 12):
        prices = prices[np.argsort(surplus(prices))[:400]]
        moves = step * size * rng.normal(size=(4, *prices.shape)) * is_free
        prices = np.concatenate([prices, *(prices + moves).clip(low, high)])
    assert surplus(prices).min() >= -1e-12 * size

    values = discount * payoff(paths)
    assert abs(values.mean() - found["model_price"]) <= 5 * values.std() / len(paths) ** 0.5 + 1e-3 * size
    for marginal, own in zip(assets, paths.T, strict=True) if quotes is None else ():
        strikes = np.quantile(own, [0.1, 0.5, 0.9])
        error = np.maximum(own - strikes[:, None], 0).mean(axis=1) - call_price(marginal, strikes)
        assert np.abs(error).max() <= 5 * own.std() / len(paths) ** 0.5 + found["marginal_error"]


def audited(result, *terms, **named):
    for side in (side for side in SIDES if getattr(result, side)):
        audit(getattr(result, side).model_dump(), side, *replies(result, side), *terms, **named)
    return result
