"""One small request for each way in which a solved side is stored and shown."""

from math import log, sqrt
from statistics import NormalDist

from tests.service.support import QUICK, SLOW, from_dataset


def chain():
    """Black's prices at a volatility of 20% and no interest, with a spread."""
    rows = ["quote_date,expiry,strike,right,bid,ask"]
    for expiry, years in (("2025-07-02", 0.5), ("2026-01-01", 1.0)):
        for strike in range(80, 130, 5):
            sigma = 0.2 * sqrt(years)
            score = log(100 / strike) / sigma + sigma / 2
            call = 100 * NormalDist().cdf(score) - strike * NormalDist().cdf(score - sigma)
            for right, price in (("call", call), ("put", call - 100 + strike)):
                rows.append(f"2025-01-01,{expiry},{strike},{right},{price - 0.05:.2f},{price + 0.05:.2f}")
    return "\n".join(rows).encode()


def varieties(draws_id, chain_id):
    quotes = [{"type": "quotes", "dataset": chain_id, "expiry": expiry} for expiry in ("2025-07-02", "2026-01-01")]
    pairs = [[[100, 100]], [[80, 90], [120, 110]], [[60, 80], [100, 100], [100, 100], [140, 120]]]
    normals = [{"type": "normal", "mean": [0, 0], "std": [std, std]} for std in (1, 2)]
    rough = {"sides": ["upper"], "solver": {"tolerance": 0.2, "time_limit": 3}}
    return {
        "atoms": QUICK,
        "samples": from_dataset(draws_id),
        "network": {**SLOW, **rough},
        "quotes": {"payoff": "abs(s2 - s1)", "marginals": quotes, "sides": ["upper"]},
        "three dates": {
            "payoff": "max(s1, s2, s3)",
            "marginals": [{"type": "discrete", "points": [100]}, *QUICK["marginals"]],
        },
        "two assets": {
            "payoff": "norm(s3 - s2)",
            "marginals": [{"type": "discrete", "points": points} for points in pairs],
        },
        "two assets, sampled": {"payoff": "norm(s2 - s1)", "marginals": normals, **rough},
        "with memory": {
            "payoff": "(s1 < 1) * (s2 < 1) * max(s3, 0)",
            "marginals": [{"type": "normal", "mean": 0, "std": std} for std in (1, 1.5, 2)],
            **rough,
        },
    }
