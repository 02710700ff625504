"""Small trades on many dates and several assets, which solve in a moment."""

from pathlib import Path

CHAIN = (Path(__file__).parents[2] / "examples" / "chain.csv").read_bytes()
FREE = {"type": "free"}
LOGNORMAL = {"type": "lognormal", "forward": 100, "volatility": 0.2, "maturity": 1}
LP = {"method": "lp", "tolerance": 0.05}


def atoms(*points):
    return {"type": "discrete", "points": list(points)}


def each(*assets):
    return {"type": "per_asset", "assets": list(assets)}


def fan(width):
    return atoms(*(100 + width * step for step in (-2, -1, 0, 1, 2)))


ASIAN = {
    "payoff": {"type": "asian_call", "strike": 100},
    "fixings": [96],
    "marginals": [fan(4), FREE, fan(8), FREE, fan(12)],
    "solver": LP,
}
NOTE = {
    "payoff": {"type": "autocallable", "initial": 100, "coupon": 0.02, "protection": 0.7},
    "marginals": [each(fan(width), fan(width)) for width in (4, 8, 12, 18)],
    "discount_factors": [0.98, 0.95, 0.92, 0.9],
    "solver": LP,
}
BASKET = {"payoff": {"type": "basket_call", "strike": 100}, "marginals": [each(fan(10), fan(10))]}
CLIQUET = {"payoff": {"type": "cliquet", "floor": -0.03, "cap": 0.04}, "marginals": [fan(4), fan(8), fan(12)]}


def term_sheet(dataset, payoff, **more):
    schedule = {"dates": ["2025-12-15", "2026-07-17", "2027-01-15"], "fixings": {"2025-12-15": 96.4}}
    return {"payoff": payoff, "schedule": schedule, "market": {"dataset": dataset}, **more}
