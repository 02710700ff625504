"""Bounds from real option chains: `python -m benchmarks.chains [speed] [pairs]`.

`speed` times the SPX forward-start call beside dense HiGHS programs. `pairs` prices every pair of consecutive
expiries in each file. Times are the process's CPU seconds, for both sides, and include checking the request.
"""

import sys
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from motbounds import MotboundsError, pricing
from motbounds.arrays import Floats
from tests.market import support

LEAST_RATIO, MOST_SECONDS = 10.0, 60.0
# Points on the dense grid beyond the strikes, which alone make the smallest grid that can meet the quotes.
DENSE_POINTS = (2, 60)
TURNS = 3


def _timed(action: Callable[[], Any]) -> tuple[Any, float]:
    began = time.process_time()
    return action(), time.process_time() - began


def _forward_start(s1: Floats, s2: Floats) -> Floats:
    return np.maximum(s2 - s1, 0)


def speed() -> bool:
    """The programs take turns, since a machine's speed drifts. Each time is the median of its turns."""
    data = (support.MARKET / support.SPX).read_bytes()
    ours = partial(support.price, support.read(data), support.marginals([support.JUNE, support.DECEMBER]))
    result, quotes = ours(), support.spx_quotes(data)
    terms = {each.expiry: (each.forward, each.discount_factor) for each in result.expiries}
    own, dense, found = [], defaultdict(list), {}
    for points in DENSE_POINTS * TURNS:
        own += [_timed(ours)[1] for _ in range(2)]
        found[points], seconds = _timed(partial(support.dense_bounds, quotes, terms, _forward_start, points))
        dense[points].append(seconds)
    seconds = float(np.median(own))
    ratios = [float(np.median(times)) / seconds for times in dense.values()]
    print("| Program | Lower | Upper | Seconds | Ratio |\n|---|---|---|---|---|")
    print(f"| bid_ask, with proved hedges | {result.lower.value:.2f} | {result.upper.value:.2f} | {seconds:.2f} | |")
    for (points, (low, high)), ratio in zip(found.items(), ratios, strict=True):
        figures = f"{low:.2f} | {high:.2f} | {ratio * seconds:.1f} | {ratio:.1f}"
        print(f"| Dense, the strikes and {points} points | {figures} |")
    if min(ratios) < LEAST_RATIO:
        print(
            f"The ratio is below {LEAST_RATIO:g} on {sum(ratio < LEAST_RATIO for ratio in ratios)} of the dense grids."
        )
    return min(ratios) >= LEAST_RATIO


def pairs() -> bool:
    print("\n| File | From | To | Lower | Upper | Repairs | Seconds | Ending |\n|---|---|---|---|---|---|---|---|")
    is_met = True
    for name in (support.SPX, support.SPY, support.NOISY):
        table = support.read((support.MARKET / name).read_bytes())
        for pair in pairwise(table.summary()["expiries"]):
            began = time.process_time()
            try:
                result = support.price(table, support.marginals(pair), solver={"time_limit": MOST_SECONDS})
                is_done = result.lower.converged and result.upper.converged
                figures = f"{result.lower.value:.3f} | {result.upper.value:.3f} | {len(result.repairs)}"
                ending = "converged" if is_done else result.warnings[-1]
            except MotboundsError as error:
                is_done, figures, ending = error.code == "arbitrage", " | | ", error.detail.split(". ")[0]
            seconds = time.process_time() - began
            is_met &= is_done and seconds < MOST_SECONDS
            dates = " | ".join(expiry if isinstance(expiry, str) else f"{expiry:.4f}" for expiry in pair)
            print(f"| {name.split('_')[0]} | {dates} | {figures} | {seconds:.1f} | {ending} |", flush=True)
    return is_met


def main() -> None:
    if missing := [name for name in (support.SPX, support.SPY, support.NOISY) if not (support.MARKET / name).is_file()]:
        print(f"Skipped: the market files are not part of the project, and {support.MARKET} lacks {missing[0]}.")
        return
    pricing.preload()
    results = [part() for part in (speed, pairs) if part.__name__ in sys.argv[1:] or not sys.argv[1:]]
    sys.exit(0 if all(results) else "A target was missed.")


if __name__ == "__main__":
    main()
