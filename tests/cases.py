"""Requests, and bounds for them that were found independently of this project."""

import json
from pathlib import Path

REFERENCES = {case["name"]: case for case in json.loads(Path(__file__).with_name("references.json").read_text())}
SIDES = {"lower": -1, "upper": 1}


def names(*groups):
    return [name for name, case in REFERENCES.items() if case["group"] in groups]


def lognormal(forward=1.0, volatility=0.2, maturity=1.0):
    return {"type": "lognormal", "forward": forward, "volatility": volatility, "maturity": maturity}


def normal(mean, std):
    return {"type": "normal", "mean": mean, "std": std}


def uniform(low, high):
    return {"type": "uniform", "low": low, "high": high}


def discrete(points, weights=None):
    spec = {"type": "discrete", "points": list(map(float, points))}
    return spec if weights is None else {**spec, "weights": list(map(float, weights))}


def samples(values, **fields):
    return {"type": "samples", "values": list(map(float, values)), **fields}


def mixture(components, weights):
    return {"type": "mixture", "components": components, "weights": weights}


def request(payoff="abs(s2 - s1)", marginals=None, **fields):
    return {"payoff": payoff, "marginals": marginals or [lognormal(), lognormal(maturity=1.5)], **fields}


def width_of(case):
    """The interval's width. With no width it is 1% of the price, and with one side known, a tenth of that side."""
    known = [case[side] for side in SIDES if case[side] is not None]
    return 0.1 * abs(known[0]) if len(known) == 1 else known[1] - known[0] or 0.01 * abs(known[0])


def assert_matches(result, case, value=0.005, hedge=0.01):
    """Each known side has converged, its value is close, and its hedge is safe and close."""
    width, slack = width_of(case), case["uncertainty"]
    for side, sign in SIDES.items():
        if case[side] is not None:
            found = result[side]
            assert found["converged"], (side, result)
            assert abs(found["value"] - case[side]) <= value * width + slack, (side, found, case[side])
            assert -slack <= sign * (found["hedge_cost"] - case[side]) <= hedge * width + slack, (
                side,
                found,
                case[side],
            )
