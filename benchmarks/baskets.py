"""Several assets on one date: accuracy against the references, the gaps on larger cases, and how cost grows.

    python -m benchmarks.baskets [PART ...]

A part is `references`, `gaps` or `growth`. Errors are shares of the width, or of a quarter of the value where one side
is known; a positive one is outside the true interval, which is where a hedge must be. Times are of the CPU.
"""

import argparse
import resource
import time
from typing import Any

from tests.basket.support import PAYOFFS, REFERENCES, chains, laws, solve
from tests.cases import SIDES

_SOLVER = {"tolerance": 0.005, "time_limit": 60}
_CALL = {"type": "basket_call", "strike": 1}
_REPEATS = 3  # The least of these times is taken, since the first pays for imports.


def timed(payoff: Any, assets: Any, datasets: Any = None, **fields: Any) -> tuple[Any, float]:
    began = time.process_time()
    result = solve(payoff, assets, datasets, _SOLVER, **fields)
    return result, time.process_time() - began


def references() -> None:
    for name, case in REFERENCES.items():
        result, seconds = timed(case["request"]["payoff"], case["request"]["marginals"][0]["assets"])
        width = case["upper"] / 4 if case["lower"] is None else case["upper"] - case["lower"]
        known = [side for side in SIDES if case[side] is not None]
        errors = [SIDES[side] * (getattr(result, side).hedge_cost - case[side]) / width for side in known]
        _show(name, result, seconds, "errors " + ", ".join(f"{error:.1e}" for error in errors))


def gaps() -> None:
    index = [{"payoff": PAYOFFS["basket"][0], "bid": 0.07, "ask": 0.075}]
    covariance = [{"payoff": "s1[0] * s1[1]", "bid": 1.005, "ask": 1.01}]
    for name, arguments, fields in (
        *((f"basket call, {count} laws", (_CALL, laws(count)), {}) for count in (3, 10, 50)),
        ("basket call, 10 chains", (_CALL | {"strike": 100}, *chains(10)[:2]), {}),
        ("worst-of put, 50 laws", (PAYOFFS["worst"][0], laws(50)), {}),
        ("worst-of note, 12 laws", (PAYOFFS["note"][0], laws(12)), {}),
        ("index option, 10 laws", (_CALL | {"strike": 1.1}, laws(10)), {"information": index}),
        ("correlation, 2 laws", (_CALL, laws(2)), {"information": covariance}),
    ):
        _show(name, *timed(*arguments, **fields))


def growth() -> None:
    few, many = (min(timed(_CALL, laws(count), sides=["upper"])[1] for _ in range(_REPEATS)) for count in (5, 50))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"A basket call's upper bound: {few:.2f} s on 5 assets, {many:.2f} s on 50: {many / few:.1f} times")
    print(f"The process has used at most {peak:.0f} MB")


def _show(name: str, result: Any, seconds: float, note: str = "") -> None:
    lower, upper = result.lower, result.upper
    print(
        f"{name:24} {lower.hedge_cost:.7f} to {upper.hedge_cost:.7f}  gaps {lower.gap:.1e}, {upper.gap:.1e}  "
        f"{'converged' if lower.converged and upper.converged else 'NOT converged'}  {seconds:.1f} s  {note}",
        flush=True,
    )


def main() -> None:
    parts = {part.__name__: part for part in (growth, references, gaps)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART")
    named = parser.parse_args().parts
    if unknown := set(named) - parts.keys():
        parser.error(f"There is no part {min(unknown)}.")
    for name in named or parts:
        parts[name]()


if __name__ == "__main__":
    main()
