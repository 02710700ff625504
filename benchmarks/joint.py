"""Several assets and dates: accuracy against known bounds, and how cost grows.

    python -m benchmarks.joint [--time-limit SECONDS] [--seed N] [PART ...]

A part is a case's name, `step` or `cliquet`. Errors are shares of the width, or of a quarter of the value where one
side is known; a positive one is outside the true interval, which is where a hedge must be. Times are of the CPU.
"""

import argparse
import time
from typing import Any

import numpy as np
import torch

import motbounds
from motbounds import pricing
from motbounds.solvers.paths.basis import HedgeBases
from motbounds.solvers.paths.game import PathGame
from motbounds.solvers.paths.hedging import Span, Superhedger
from motbounds.solvers.paths.measure import draw_paths
from motbounds.solvers.paths.method import RUNS
from motbounds.solvers.paths.start import untrained_maps
from tests.cases import REFERENCES, SIDES, lognormal, names, request, uniform
from tests.posing import planned

Case = dict[str, Any]

# With no known bounds, their errors are at most the gap between each side's maps and hedge.
PRODUCTS = {
    "asian_3": ({"type": "asian_call", "strike": 1}, 3),
    "lookback_4": ({"type": "lookback_call", "strike": 1}, 4),
    "autocallable_4": ({"type": "autocallable", "initial": 1, "coupon": 0.04, "protection": 0.7}, 4),
    "asian_12": ({"type": "asian_call", "strike": 1}, 12),
}


def unsplit(case: Case) -> Case:
    """The same problem, written so that it does not split."""
    return {**case, "request": {**case["request"], "payoff": f"max({case['request']['payoff']}, -1)"}}


def cases() -> dict[str, Case]:
    found = {name: REFERENCES[name] for name in names("discrete_many", "many")}
    for name in names("discrete_many"):
        found[f"{name}_neural"] = {**found[name], "solver": {"method": "neural"}}
    forwards, single = [1.0, 0.8, 1.2, 1.5, 0.5], REFERENCES["forward_start_straddle"]
    found["lognormal_straddles_5"] = {
        "request": request("sum(abs(s2 - s1))", [lognormal(forwards, maturity=years) for years in (1.0, 1.5)]),
        **{side: sum(forwards) * single[side] for side in SIDES},
    }
    for name in ("two_straddles", "cube_straddles_2", "cube_straddles_10", "lognormal_straddles_5"):
        found[f"{name}_unsplit"] = unsplit(found[name])
    for name, (payoff, dates) in PRODUCTS.items():
        marginals = [lognormal(maturity=2 * (date + 1) / dates) for date in range(dates)]
        found[name] = {"request": request(payoff, marginals), "lower": None, "upper": None}
    rng = np.random.default_rng(0)
    rotation = np.linalg.qr(rng.normal(size=(10, 10)))[0]
    samples = [{"type": "samples", "values": (rng.uniform(-h, h, (50_000, 10)) @ rotation).tolist()} for h in (1, 2)]
    found["cube_distance_10_rotated"] = {**found["cube_distance_10"], "request": request("norm(s2 - s1)", samples)}
    return found


def timed(asked: dict[str, Any]) -> tuple[Any, float]:
    began = time.process_time()
    return motbounds.price(asked), time.process_time() - began


def accuracy(name: str, case: Case, solver: dict[str, Any]) -> None:
    known = [side for side in SIDES if case[side] is not None]
    sides = known or list(SIDES)
    asked = {**case["request"], "sides": sides, "solver": solver | case.get("solver", {})}
    plan = planned(asked)
    (_, route), *_ = plan.routes.values()
    result, seconds = timed(asked)
    print(f"{name}: {result.method}, {len(plan.legs)} x {route.folder}, {seconds:.0f} s")
    for side in sides:
        found = getattr(result, side)
        if not known:
            figures = f"value {found.value:.5f}, hedge {found.hedge_cost:.5f}, gap {found.gap:.1%}"
            print(f"  {side}: {figures}, converged {found.converged}")
            continue
        width = case["upper"] - case["lower"] if len(sides) == 2 else abs(case[side]) / 4
        value, hedge = (SIDES[side] * (price - case[side]) / width for price in (found.value, found.hedge_cost))
        print(f"  {side}: value {value:+.4%}, hedge {hedge:+.4%}, {found.guarantee}, converged {found.converged}")


def step_cost(assets: int) -> tuple[float, int]:
    """The seconds that a training step takes, and the bytes that it allocates."""
    marginals = [uniform([-half] * assets, half) for half in (1, 2)]
    problem = planned(request("norm(s2 - s1)", marginals)).legs[0].problem
    bases, device, run = HedgeBases(problem, np.random.default_rng(0)), torch.device("cpu"), RUNS[0]
    paths = draw_paths(problem, untrained_maps(bases), 4096, bases.rng)
    hedger = Superhedger(bases, 1.0, paths, device)
    span = Span(bases, run.hedges[-1][0], device)
    hedge = hedger.priced(span, hedger.fit(span, paths, [0.0]))
    game = PathGame(bases, 1.0, hedger.unit, hedge, run.size, device)
    game.step(0.0)
    with torch.profiler.profile(profile_memory=True) as profile:
        game.step(0.0)
    began = time.process_time()
    for _ in range(100):
        game.step(0.0)
    seconds = (time.process_time() - began) / 100
    return seconds, sum(max(event.self_cpu_memory_usage, 0) for event in profile.events())


def cliquet(solver: dict[str, Any]) -> None:
    dates, collar = [lognormal(maturity=month / 12) for month in range(1, 13)], {"floor": -0.03, "cap": 0.04}
    whole, seconds = timed(request({"type": "cliquet", **collar}, dates, solver=solver))
    leg = {"type": "capped_floored_return", **collar}
    legs = [timed(request(leg, dates[date : date + 2], solver=solver)) for date in range(11)]
    print(f"cliquet: {seconds:.0f} s, {seconds / sum(own for _, own in legs):.2f} times the time of its legs")
    for side in SIDES:
        found, total = getattr(whole, side), sum(getattr(result, side).value for result, _ in legs)
        print(f"  {side}: {found.value:.6f} against {total:.6f}, converged {found.converged}")


def main() -> None:
    known = cases()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"Of: {', '.join(known)}, step, cliquet. All if left out.")
    parser.add_argument("--time-limit", type=float, default=600.0)
    parser.add_argument("--tolerance", type=float, default=0.01)
    parser.add_argument("--seed", type=int, default=0)
    options = vars(parser.parse_args())
    pricing.preload()
    torch.set_num_threads(1)
    for part in options.pop("parts") or [*known, "step", "cliquet"]:
        if part == "step":
            few, many = step_cost(2), step_cost(20)
            print(f"step, 20 assets over 2: {many[0] / few[0]:.1f} in time, {many[1] / few[1]:.1f} in memory")
        elif part == "cliquet":
            cliquet(options)
        else:
            accuracy(part, known[part], options)


if __name__ == "__main__":
    main()
