"""Bounds from real option chains: `python -m benchmarks.chains [speed] [pairs]`.

`speed` times the SPX forward-start call beside dense HiGHS programs. `pairs` prices every pair of consecutive
expiries in each file. Times are the process's CPU seconds, for both sides, and include checking the request.
"""

import sys
import time
from itertools import pairwise

import numpy as np

from motbounds import MotboundsError, dispatch
from tests.market import support

LEAST_RATIO, MOST_SECONDS = 10.0, 60.0
# Points on the dense grid beyond the strikes, which alone make the smallest grid that can meet the quotes.
DENSE_POINTS = (2, 60)


def speed() -> bool:
    data = (support.MARKET / support.SPX).read_bytes()
    table, times = support.read(data), []
    for _ in range(3):
        began = time.process_time()
        result = support.price(table, support.marginals([support.JUNE, support.DECEMBER]))
        times.append(time.process_time() - began)
    seconds, ratios = float(np.median(times)), []
    print("| Program | Lower | Upper | Seconds | Ratio |\n|---|---|---|---|---|")
    print(f"| bid_ask, with proved hedges | {result.lower.value:.2f} | {result.upper.value:.2f} | {seconds:.2f} | |")
    terms = {each.expiry: (each.forward, each.discount_factor) for each in result.expiries}
    for points in DENSE_POINTS:
        began = time.process_time()
        low, high = support.dense_bounds(support.spx_quotes(data), terms, lambda a, b: np.maximum(b - a, 0), points)
        dense = time.process_time() - began
        ratios.append(dense / seconds)
        print(f"| Dense, the strikes and {points} points | {low:.2f} | {high:.2f} | {dense:.1f} | {ratios[-1]:.1f} |")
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
    dispatch.preload()
    results = [part() for part in (speed, pairs) if part.__name__ in sys.argv[1:] or not sys.argv[1:]]
    sys.exit(0 if all(results) else "A target was missed.")


if __name__ == "__main__":
    main()
