"""Seeded random requests of one asset and two dates: how many converge, how fast, and whether a hedge falls short.

Each hedge is searched for a shortfall from its JSON alone, against a payoff written in NumPy.
"""

import argparse
import statistics
import sys
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np
from rich.console import Console
from rich.table import Table

import motbounds
from motbounds.arrays import Bools, Floats
from tests import audit
from tests.cases import SIDES, lognormal, mixture, request, samples

PAYOFFS = ("forward start", "digital", "barrier", "range note", "autocall", "chooser", "Asian", "capped variance")
LAWS = ("log-normal", "mixture", "smile", "samples")

_SPOT = 100.0
_TARGETS = {None: 0.98, "neural": 0.9, "lp": 0.98}  # The share of requests that must converge.
_ROUNDING = 1e-9  # The audit's own arithmetic may show a shortfall of this share of the spot.
_TIE = 1e-12  # The payoff language counts two numbers this close, as a share of their size, as equal.
_CLEAR = 100 * _TIE  # Paths pass this close to each side of a break.


@dataclass(frozen=True)
class Trade:
    """One payoff twice over, and the lines s2 = b(s1) on which it kinks or jumps."""

    expression: str
    pays: Callable[[Floats, Floats], Floats]
    breaks: tuple[Callable[[Floats], Floats], ...]


@dataclass(frozen=True)
class Case:
    payoff: str
    law: str
    trade: Trade
    request: dict[str, Any]
    forwards: tuple[float, float]


@dataclass(frozen=True)
class Finding:
    case: Case
    seconds: float
    has_converged: bool
    is_safe: bool
    methods: list[str]
    remarks: list[str]


def _fixed(level: float) -> Callable[[Floats], Floats]:
    return lambda s1: np.full_like(s1, level)


def _moving(ratio: float) -> Callable[[Floats], Floats]:
    return lambda s1: ratio * s1


def _over(a: Floats | float, b: Floats | float) -> Bools:
    """`a > b` as docs/payoffs.md defines it."""
    return np.subtract(a, b) > _TIE * np.minimum(np.abs(a), np.abs(b))


def _nudged(line: Callable[[Floats], Floats], by: float) -> Callable[[Floats], Floats]:
    return lambda s1: (1 + by) * line(s1)


def _trade(kind: str, rng: np.random.Generator, spread: float, move: float) -> Trade:
    """`spread` is the deviation of the second log price, and `move` that of the return between the dates."""

    def level(low: float, high: float) -> float:
        return round(_SPOT * float(np.exp(spread * rng.uniform(low, high))), 2)

    def ratio(low: float, high: float) -> float:
        return round(float(np.exp(move * rng.uniform(low, high))), 4)

    strike, up, down = level(-0.4, 0.4), level(0.7, 1.6), level(-1.6, -0.7)
    k, above, below = ratio(-0.7, 0.7), ratio(0.4, 1.5), ratio(-1.5, -0.4)
    coupon, cap = round(rng.uniform(0.02, 0.1), 3), round(float(np.log(ratio(1.0, 2.5))) ** 2, 6)
    trades = {
        "forward start": [
            Trade(f"max(s2 - {k} * s1, 0)", lambda a, b: np.maximum(b - k * a, 0), (_moving(k),)),
            Trade(f"abs(s2 / s1 - {k})", lambda a, b: np.abs(b / a - k), (_moving(k),)),
            Trade(
                f"clip(s2 / s1, {below}, {above})",
                lambda a, b: np.clip(b / a, below, above),
                (_moving(below), _moving(above)),
            ),
        ],
        "digital": [
            Trade(f"s2 > {k} * s1", lambda a, b: np.where(_over(b, k * a), 1.0, 0.0), (_moving(k),)),
            Trade(
                f"(s1 > {strike}) * (s2 > {strike})",
                lambda a, b: 1.0 * _over(a, strike) * _over(b, strike),
                (_fixed(strike),),
            ),
        ],
        "barrier": [
            Trade(
                f"max(s2 - {strike}, 0) * (max(s1, s2) < {up})",
                lambda a, b: np.maximum(b - strike, 0) * _over(up, np.maximum(a, b)),
                (_fixed(strike), _fixed(up)),
            ),
            Trade(
                f"max({strike} - s2, 0) * (min(s1, s2) < {down})",
                lambda a, b: np.maximum(strike - b, 0) * _over(down, np.minimum(a, b)),
                (_fixed(strike), _fixed(down)),
            ),
            Trade(
                f"where(s1 > {down}, max(s2 - {strike}, 0), 0)",
                lambda a, b: np.maximum(b - strike, 0) * _over(a, down),
                (_fixed(strike),),
            ),
            Trade(
                f"max(s2 - s1, 0) * (s2 < {up})",
                lambda a, b: np.maximum(b - a, 0) * _over(up, b),
                (_moving(1), _fixed(up)),
            ),
        ],
        "range note": [
            Trade(
                f"(s2 > {below} * s1) * (s2 < {above} * s1)",
                lambda a, b: 1.0 * _over(b, below * a) * _over(above * a, b),
                (_moving(below), _moving(above)),
            ),
            Trade(
                f"(s1 > {down}) * (s1 < {up}) * (s2 > {down}) * (s2 < {up})",
                lambda a, b: 1.0 * _over(a, down) * _over(up, a) * _over(b, down) * _over(up, b),
                (_fixed(down), _fixed(up)),
            ),
        ],
        "autocall": [
            Trade(
                f"where(s1 >= {strike}, 1 + {coupon}, where(s2 >= {strike}, 1 + 2 * {coupon}, "
                f"where(s2 >= {down}, 1, s2 / {_SPOT})))",
                lambda a, b: np.select(
                    [~_over(strike, a), ~_over(strike, b), ~_over(down, b)], [1 + coupon, 1 + 2 * coupon, 1], b / _SPOT
                ),
                (_fixed(strike), _fixed(down)),
            )
        ],
        "chooser": [
            Trade(
                f"where(s1 > {strike}, max(s2 - {up}, 0), max({strike} - s2, 0))",
                lambda a, b: np.maximum(np.where(_over(a, strike), b - up, strike - b), 0),
                (_fixed(strike), _fixed(up)),
            )
        ],
        "Asian": [
            Trade(
                f"max((s1 + s2) / 2 - {strike}, 0)",
                lambda a, b: np.maximum((a + b) / 2 - strike, 0),
                (lambda a: 2 * strike - a,),
            )
        ],
        "capped variance": [
            Trade(
                f"min(log(s2 / s1) ** 2, {cap})",
                lambda a, b: np.minimum(np.log(b / a) ** 2, cap),
                (_moving(np.exp(-(cap**0.5))), _moving(np.exp(cap**0.5))),
            )
        ],
    }[kind]
    return trades[rng.integers(len(trades))]


def _marginals(
    kind: str, rng: np.random.Generator, volatility: float, years: tuple[float, float], forwards: tuple[float, float]
) -> list[dict[str, Any]]:
    dates = list(zip(forwards, years, strict=True))
    if kind == "mixture":
        calm, wild, share = rng.uniform(0.6, 0.9), rng.uniform(1.2, 1.8), rng.uniform(0.5, 0.85)
        return [mixture([lognormal(f, c * volatility, t) for c in (calm, wild)], [share, 1 - share]) for f, t in dates]
    if kind == "smile":
        scores, skew, bend = np.linspace(-2.0, 2.0, 9), rng.uniform(-0.12, 0.0), rng.uniform(0.0, 0.025)
        volatilities = (volatility * (1 + skew * scores + bend * scores**2)).tolist()
        strikes = [(f * np.exp(volatility * t**0.5 * scores)).tolist() for f, t in dates]
        return [
            {"type": "smile", "forward": f, "maturity": t, "strikes": own, "volatilities": volatilities}
            for (f, t), own in zip(dates, strikes, strict=True)
        ]
    if kind == "samples":
        steps = volatility * np.sqrt(np.diff(years, prepend=0.0))[:, None]
        logs = np.cumsum(steps * rng.normal(size=(2, rng.choice([2_000, 20_000]))) - steps**2 / 2, axis=0)
        return [samples(f * np.exp(own), forward=f) for f, own in zip(forwards, logs, strict=True)]
    return [lognormal(f, volatility, t) for f, t in dates]


def draw(seed: int, index: int) -> Case:
    """The payoffs take turns, and all else is random. A case does not depend on how many others are drawn."""
    rng = np.random.default_rng([seed, index])
    payoff, law = PAYOFFS[index % len(PAYOFFS)], LAWS[rng.integers(len(LAWS))]
    volatility, last = rng.uniform(0.1, 0.5), float(np.exp(rng.uniform(np.log(1 / 6), np.log(3.0))))
    years = max(last * rng.uniform(0.25, 0.8), 1 / 12), last
    drift = rng.uniform(-0.03, 0.06) * rng.integers(2)
    forwards = _SPOT * float(np.exp(drift * years[0])), _SPOT * float(np.exp(drift * years[1]))
    trade = _trade(payoff, rng, volatility * last**0.5, volatility * (last - years[0]) ** 0.5)
    return Case(
        payoff, law, trade, request(trade.expression, _marginals(law, rng, volatility, years, forwards)), forwards
    )


def examine(case: Case, solver: dict[str, Any]) -> Finding:
    try:
        result = motbounds.price({**case.request, "solver": solver})
    except motbounds.MotboundsError as refusal:
        return Finding(case, 0.0, False, True, [], [f"Refused: {refusal}"])
    sides = result.model_dump(include=set(SIDES))
    remarks = [
        f"The {name} side has a gap of {side['gap']:.2g}." for name, side in sides.items() if not side["converged"]
    ]
    unsafe = []
    for name in SIDES:
        hedge = result.extremal(name).hedge().model_dump()
        lines = [_nudged(line, by) for line in case.trade.breaks for by in (-_CLEAR, _CLEAR)]
        short = audit.worst_shortfall(hedge, name, case.trade.pays, lines, case.forwards)
        if not short <= _ROUNDING * _SPOT:
            unsafe.append(f"The {name} hedge falls short by {short:.3g}.")
    methods = [side["method"] for side in sides.values()]
    return Finding(case, result.seconds, not remarks, not unsafe, methods, remarks + unsafe)


def _summary(findings: list[Finding]) -> Table:
    table = Table("Requests", "Converged", "Sides by lp", "Unsafe", "Median s", "Slowest s")
    for group in (*PAYOFFS, *LAWS, "all"):
        if own := [each for each in findings if group in (each.case.payoff, each.case.law, "all")]:
            seconds = [each.seconds for each in own]
            table.add_row(
                group,
                f"{sum(each.has_converged for each in own)}/{len(own)}",
                str(sum(each.methods.count("lp") for each in own)),
                str(sum(not each.is_safe for each in own)),
                f"{statistics.median(seconds):.1f}",
                f"{max(seconds):.1f}",
            )
    return table


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=56, help="how many requests")
    parser.add_argument("--method", choices=["neural", "lp"], help="left out, the requests name none")
    parser.add_argument("--time", type=float, default=30.0, help="each request's time limit, in seconds")
    parser.add_argument(
        "--processor-time", action="store_true", help="count only this process's time, on a busy machine"
    )
    options = parser.parse_args()

    solver = {"time_limit": options.time} | ({"method": options.method} if options.method else {})
    own_time = mock.patch("motbounds.solvers.clock.time", SimpleNamespace(monotonic=time.process_time))
    findings = []
    with own_time if options.processor_time else nullcontext():
        for index in range(options.count):
            found = examine(draw(options.seed, index), solver)
            findings.append(found)
            what = f"{index:3} {found.seconds:5.1f} s  {'/'.join(found.methods):13}  {found.case.law:10}"
            print(what, found.case.trade.expression, *found.remarks, sep="  ", flush=True)
    Console(width=120).print(_summary(findings))
    share, wanted = statistics.mean(each.has_converged for each in findings), _TARGETS[options.method]
    print(f"{share:.0%} converged, against a target of {wanted:.0%}.")
    return int(share < wanted or not all(each.is_safe for each in findings))


if __name__ == "__main__":
    sys.exit(main())
