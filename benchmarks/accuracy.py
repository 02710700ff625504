"""Each reference case over HTTP, with default settings: errors as shares of the width, and time."""

import argparse
import sys
import time

from rich.console import Console
from rich.table import Table

from tests.cases import REFERENCES, SIDES, assert_matches, names, width_of
from tests.harness import running_service


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--method", default="neural")
    parser.add_argument("--tolerance", type=float, default=0.01)
    options = parser.parse_args()

    table = Table("Case", "Worst value", "Hedge beyond the bound", "Slowest", "Targets met")
    missed = 0
    with running_service() as client:
        for name in names("one_asset", "transport"):
            case = REFERENCES[name]
            values, hedges, seconds, met = [], [], [], 0
            for seed in range(options.seeds):
                solver = {"method": options.method, "tolerance": options.tolerance, "seed": seed}
                began = time.perf_counter()
                job = client.post("/v1/bounds", params={"wait": 300}, json={**case["request"], "solver": solver})
                seconds.append(time.perf_counter() - began)
                result = job.json()["result"]
                for side, sign in SIDES.items():
                    if case[side] is not None:
                        values.append(abs(result[side]["value"] - case[side]) / width_of(case))
                        hedges.append(sign * (result[side]["hedge_cost"] - case[side]) / width_of(case))
                try:
                    assert_matches(result, case)
                    met += 1
                except AssertionError:
                    missed += 1
            spread = f"{min(hedges):+.3%} to {max(hedges):+.3%}"
            table.add_row(name, f"{max(values):.3%}", spread, f"{max(seconds):.1f} s", f"{met}/{options.seeds}")
    Console(width=120).print(table)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
