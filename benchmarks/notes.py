"""Worst-of notes on two and three assets, solved on states, and the networks' time limit on many assets.

    python -m benchmarks.notes [--time-limit SECONDS] [CASE ...]

`error` is the hedge's distance outside the known bound, and `gap` the spread of a side's three prices, both as shares
of the width. Times are of the CPU.
"""

import argparse
import json
import time
from pathlib import Path
from typing import Any

import motbounds
from motbounds import pricing
from tests.cases import SIDES, lognormal, request

Case = dict[str, Any]

_REFERENCES = Path(__file__).parents[1] / "tests" / "joint" / "worst_of_notes.json"


def free(volatilities: list[float], dates: int) -> list[Case]:
    return [
        {"type": "per_asset", "assets": [lognormal(100, sigma, (date + 1) / dates) for sigma in volatilities]}
        for date in range(dates)
    ]


def cases() -> dict[str, Case]:
    found = {case["name"]: case for case in json.loads(_REFERENCES.read_text())}
    for case in found.values():
        case["solver"] = {"method": "lp", "tolerance": 1e-3, "time_limit": 60}
    note = found["worst_of_note_2_on_atoms"]["request"]["payoff"]
    for assets in (2, 3):
        asked = request(note, free([0.2, 0.25, 0.3][:assets], 4))
        found[f"worst_of_note_{assets}_lognormal"] = {"request": asked, "solver": {"method": "lp"}}
    for assets, dates, limit in ((5, 4, 300), (50, 12, 10)):
        asian = f"max(({' + '.join(f'mean(s{date + 1})' for date in range(dates))}) / {dates} - 100, 0)"
        asked = request(asian, free([0.2 + 0.1 * asset / (assets - 1) for asset in range(assets)], dates))
        found[f"asian_{assets}_by_{dates}"] = {"request": asked, "solver": {"method": "neural", "time_limit": limit}}
    return found


def main() -> None:
    known = cases()
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="CASE", help=", ".join(known))
    parser.add_argument("--time-limit", type=float, help="In place of each case's own.")
    options = parser.parse_args()
    pricing.preload()
    for name in options.names or known:
        case, began = known[name], time.process_time()
        solver = case["solver"] | ({"time_limit": options.time_limit} if options.time_limit else {})
        result = motbounds.price({**case["request"], "solver": solver})
        print(f"{name}: {time.process_time() - began:.0f} s, and {result.seconds:.1f} s by the clock", flush=True)
        for side, sign in SIDES.items():
            found = getattr(result, side)
            error = f"{sign * (found.hedge_cost - case[side]) / result.scale:.1e}" if side in case else "unknown"
            print(
                f"  {side}: hedge_cost {found.hedge_cost:.7g}, value {found.value:.7g}, error {error}, "
                f"gap {found.gap:.2g}, marginal_error {found.marginal_error:.2g}, {found.guarantee}, "
                + ("converged" if found.converged else "not converged"),
                flush=True,
            )


if __name__ == "__main__":
    main()
