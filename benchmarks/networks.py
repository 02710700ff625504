"""The networks and the default method on many dates: `python -m benchmarks.networks [ROW ...]`.

All the rows take about half an hour. Each solve has a fresh process and the default time limit.
"""

import argparse
import sys

from benchmarks.lattice import FLAGS, Json, judge, judge_gap, show, solved
from tests.cases import SIDES, lognormal, request
from tests.joint.support import per_asset
from tests.lattice.references import REFERENCES, names

BASKET = "five_assets"


def judge_sides(result: Json, case: Json, value: float, hedge: float) -> list[bool]:
    width, slack = case["upper"] - case["lower"], case["uncertainty"]
    errors = [abs(result[side]["value"] - case[side]) for side in SIDES]
    beyond = [sign * (result[side]["hedge_cost"] - case[side]) for side, sign in SIDES.items()]
    return [
        judge("error in value, as a share of the width", max(errors) / width, value + slack / width),
        judge("hedge beyond the bound, likewise", max(beyond) / width, hedge + slack / width),
        judge("hedges that are not safe", sum(each < -slack for each in beyond), 0),
    ]


def by_networks(name: str, seed: int) -> list[bool]:
    result = solved(REFERENCES[name]["request"], method="neural", tolerance=0.05, seed=seed)
    show(f"{name}, neural", result)
    return judge_sides(result, REFERENCES[name], 0.05, 0.1)


def by_default(name: str, seed: int) -> list[bool]:
    case = REFERENCES[name]
    exact, result = solved(case["request"], method="lp", seed=seed), solved(case["request"], seed=seed)
    show(f"{name}, default", result)
    met = judge_sides(result, case, 0.01, 0.01 if name in FLAGS else 0.03)
    return [*met, judge("time over that of lp", result["seconds"] / exact["seconds"], 2)]


def five_assets(seed: int) -> list[bool]:
    volatilities = (0.15, 0.2, 0.25, 0.3, 0.35)
    marginals = [per_asset(*(lognormal(1.0, own, date / 4) for own in volatilities)) for date in (1, 2, 3, 4)]
    asked = request("max((mean(s1) + mean(s2) + mean(s3) + mean(s4)) / 4 - 1, 0)", marginals)
    show("An Asian of five assets' mean, neural", result := solved(asked, method="neural", tolerance=0.05, seed=seed))
    return [judge_gap(result, 0.15)]


def main() -> None:
    parser, rows = argparse.ArgumentParser(description=__doc__), [*names("dates"), BASKET]
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"Any of: {', '.join(rows)}.")
    parser.add_argument("--only", choices=["neural", "default"])
    parser.add_argument("--seed", type=int, default=0)
    arguments, met = parser.parse_args(), []
    if unknown := set(arguments.rows) - set(rows):
        parser.error(f"no row is named {', '.join(sorted(unknown))}. --help lists them.")
    for row in arguments.rows or rows:
        if arguments.only != "default":
            met += five_assets(arguments.seed) if row == BASKET else by_networks(row, arguments.seed)
        if arguments.only != "neural" and row != BASKET:
            met += by_default(row, arguments.seed)
    print(f"{sum(met)} of {len(met)} targets met.")
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
