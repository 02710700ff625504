"""Three trades on the SPX chain, from their term sheets alone: `python -m benchmarks.term_sheets`.

Each must converge on default settings. Times are for both sides, and include reading the request.
"""

import sys
import time
from typing import Any

from motbounds import pricing
from tests.market import support

MONTHLY = {"start": "2011-02-15", "end": "2012-01-15", "every": "1M"}
QUARTERLY = {"start": "2011-04-24", "end": "2012-01-24", "every": "3M"}
TRADES: dict[str, tuple[dict[str, Any], dict[str, str]]] = {
    "Asian call, 12 fixings": ({"type": "asian_call", "strike": 1290}, MONTHLY),
    "Down-and-in put, monthly": (
        {"type": "barrier_put", "strike": 1250, "barrier": 1100, "knock": "down_and_in"},
        MONTHLY,
    ),
    "Autocallable, quarterly": (
        {"type": "autocallable", "initial": 1290, "coupon": 0.02, "protection": 0.7, "notional": 100},
        QUARTERLY,
    ),
}


def main() -> None:
    if not (support.MARKET / support.SPX).is_file():
        print(f"Skipped: the market files are not part of the project, and {support.MARKET} lacks {support.SPX}.")
        return
    pricing.preload()
    datasets, is_met = {"spx": support.read((support.MARKET / support.SPX).read_bytes())}, True
    print("| Trade | Dates | Lower | Upper | Converged | Seconds | CPU seconds |\n|---|---|---|---|---|---|---|")
    for name, (payoff, schedule) in TRADES.items():
        request = {"payoff": payoff, "schedule": schedule, "market": {"dataset": "spx", "quote_date": "2011-01-24"}}
        began = time.process_time()
        result = pricing.price(request, datasets=datasets)
        assert result.lower and result.upper and result.schedule
        is_done = result.lower.converged and result.upper.converged
        is_met &= is_done
        print(
            f"| {name} | {len(result.schedule.path_dates)} | {result.lower.hedge_cost:.2f} | "
            f"{result.upper.hedge_cost:.2f} | {'yes' if is_done else 'NO'} | {result.seconds:.1f} | "
            f"{time.process_time() - began:.1f} |",
            flush=True,
        )
    sys.exit(0 if is_met else "A target was missed.")


if __name__ == "__main__":
    main()
