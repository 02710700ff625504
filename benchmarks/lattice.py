"""One asset over many dates: `python -m benchmarks.lattice [--earlier FOLDER] [ROW ...]`.

Each solve is of both sides with their proofs, on default settings, in a process of its own that has first solved a
small problem. Times are by the clock, so run nothing else. The yardstick for the references is `asian_12` in the
checkout of release 0.2.0 at `--earlier`, or else by the networks on whole paths here. `--no-yardstick` skips its
five minutes.
"""

import argparse
import json
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from motbounds.spec.solver import Solver
from tests.cases import SIDES, discrete, lognormal, request
from tests.harness import environment
from tests.lattice.references import REFERENCES, files_of, names
from tests.market.support import MARKET

Json = dict[str, Any]

ROOT = Path(__file__).parents[1]
FLAGS = ("up_and_out_12", "autocallable_8", "autocallable_8_on_two_laws", "spx_down_and_in_put")
MOST_MEGABYTES = 2000
TIME_LIMIT = Solver().time_limit

# It uses only what release 0.2.0 has too.
SOLVE = """
import json, pathlib, resource, sys, time
import motbounds
from motbounds.tables import read_table
warm_up, asked, files = json.load(sys.stdin)
datasets = {key: read_table(pathlib.Path(path).read_bytes()) for key, path in files.items()}
for each in warm_up:
    motbounds.price(each)
began = time.perf_counter()
result = motbounds.price(asked, datasets=datasets).model_dump(mode="json")
seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps({**result, "seconds": seconds, "megabytes": peak / (1e6 if sys.platform == "darwin" else 1e3)}))
"""


def on_laws(dates: int, laws: int) -> list[Json]:
    """A year of even fixings, of which `laws` have a law and the others are free."""
    known = {round(dates * (law + 1) / laws) for law in range(laws)}
    return [lognormal(maturity=date / dates) if date in known else {"type": "free"} for date in range(1, dates + 1)]


def solved(asked: Json, files: Json | None = None, root: Path = ROOT, **solver: Any) -> Json:
    small = ["max(s1 + s2 + s3 - 3, 0)", "max(s3 - 1, 0) * (max(s1, s2, s3) < 1.2)"] * (
        solver.get("method") != "neural"
    )
    warm_up = [request(payoff, on_laws(3, 3), solver={"method": "lp", "tolerance": 0.1}) for payoff in small]
    done = subprocess.run(
        [sys.executable, "-c", SOLVE],
        input=json.dumps([warm_up, {**asked, "solver": solver}, files or {}]),
        stdout=subprocess.PIPE,
        text=True,
        cwd=root,
        env=environment({"PYTHONPATH": str(root)}),
        check=True,
    )
    return json.loads(done.stdout)


def show(name: str, result: Json) -> None:
    sides = ", ".join(
        f"{side} {own['hedge_cost']:.6g} ({own['guarantee']}{'' if own['converged'] else ', not converged'})"
        for side in SIDES
        for own in [result[side]]
    )
    print(f"{name}: {sides}; {result['seconds']:.1f} s, {result['megabytes']:.0f} MB", flush=True)


def judge(measure: str, figure: float, most: float) -> bool:
    print(f"    {measure}: {figure:.3g}, against at most {most:.3g}{'' if figure <= most else '  MISSED'}", flush=True)
    return figure <= most


def judge_gap(result: Json, most: float) -> bool:
    return judge("gap, as a share of the width", max(result[side]["gap"] for side in SIDES), most)


def judge_errors(result: Json, case: Json, most: float) -> list[bool]:
    width, slack = case["upper"] - case["lower"], case["uncertainty"]
    errors = [abs(result[side][field] - case[side]) for side in SIDES for field in ("value", "hedge_cost")]
    faults = sum(
        not own["converged"] or own["guarantee"] != "pathwise" or sign * (own["hedge_cost"] - case[side]) < -slack
        for side, sign in SIDES.items()
        for own in [result[side]]
    )
    return [
        judge("largest error, as a share of the width", max(errors) / width, most + slack / width),
        judge("sides not converged, not proved or not safe", faults, 0),
    ]


def reference(name: str, yardstick: float | None) -> list[bool]:
    case = REFERENCES[name]
    files = {key: str(MARKET / file) for key, file in files_of(case).items()}
    if not all(Path(path).is_file() for path in files.values()):
        print(f"{name}: skipped, since the market files are not part of the project and {MARKET} lacks them.")
        return []
    show(name, result := solved(case["request"], files, method="lp"))
    met = [*judge_errors(result, case, 0.01), judge("megabytes", result["megabytes"], MOST_MEGABYTES)]
    if yardstick:
        met.append(judge("time over the yardstick's", result["seconds"] / yardstick, 1 / (20 if name in FLAGS else 5)))
    return met


def highs_asian(marginals: list[Json], strike: float) -> tuple[list[float], float]:
    """The program over (date, sum, price) with every transition, for equal weights. Its bounds, and HiGHS's seconds."""
    rows: dict[tuple, int] = defaultdict(lambda: len(rows))
    gains: list[float] = []
    masses: dict[int, float] = {}
    entries, states = [], {(0.0, 0.0)}
    for date, marginal in enumerate(marginals):
        points, is_last = marginal["points"], date == len(marginals) - 1
        masses |= {rows["law", date, price]: 1 / len(points) for price in points}
        for (total, before), price in ((state, price) for state in sorted(states) for price in points):
            own = [(("law", date, price), 1.0)] + [(("flow", date, total + price, price), -1.0)] * (not is_last)
            if date:
                own += [(("flow", date - 1, total, before), 1.0), (("drift", date, total, before), price - before)]
            entries += [(value, rows[key], len(gains)) for key, value in own]
            gains.append(is_last * max((total + price) / len(marginals) - strike, 0.0))
        states = {(total + price, price) for total, _ in states for price in points}
    values, *places = zip(*entries, strict=True)
    matrix, sums = sparse.csr_array((values, tuple(places))), [masses.get(row, 0.0) for row in range(len(rows))]
    began = time.perf_counter()
    bounds = [-sign * linprog(-sign * np.array(gains), A_eq=matrix, b_eq=sums).fun for sign in SIDES.values()]
    return bounds, time.perf_counter() - began


def atoms() -> list[bool]:
    case = REFERENCES["asian_12_on_atoms"]
    bounds, seconds = highs_asian(case["request"]["marginals"], case["request"]["payoff"]["strike"])
    print(f"asian_12_on_atoms by HiGHS: {bounds[0]:.6g} to {bounds[1]:.6g}; {seconds:.1f} s")
    show("asian_12_on_atoms", result := solved(case["request"], method="lp", tolerance=1e-3))
    return [*judge_errors(result, case, 1e-3), judge("time over HiGHS's", result["seconds"] / seconds, 0.1)]


def within_the_limit(name: str, payoff: Json, marginals: list[Json]) -> list[bool]:
    show(name, result := solved(request(payoff, marginals), method="lp"))
    return [judge_gap(result, 0.03), judge("time over the default limit", result["seconds"] / TIME_LIMIT, 1)]


def cliquet() -> list[bool]:
    payoff = {"type": "cliquet", "floor": -0.03, "cap": 0.03, "global_floor": 0.0}
    return within_the_limit("cliquet, 12 months", payoff, [discrete([1.0]), *on_laws(12, 12)])


def weekly() -> list[bool]:
    return within_the_limit("Asian, 52 fixings", {"type": "asian_call", "strike": 1}, on_laws(52, 4))


def daily() -> list[bool]:
    payoff = {"type": "barrier_call", "strike": 1, "barrier": 1.3, "knock": "up_and_out"}
    few, many = (solved(request(payoff, on_laws(dates, 4)), method="lp") for dates in (25, 250))
    show("barrier, 25 fixings", few)
    show("barrier, 250 fixings", many)
    ratios = [judge(f"{name} over those of 25", many[name] / few[name], 15) for name in ("seconds", "megabytes")]
    return [judge_gap(many, 0.01), *ratios]


def main() -> None:
    references, others = names("dates", "quoted_dates"), {row.__name__: row for row in (atoms, cliquet, weekly, daily)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"Any of: {', '.join([*references, *others])}.")
    parser.add_argument("--earlier", type=Path, help="A checkout of release 0.2.0, which is commit 3ed6976.")
    parser.add_argument("--no-yardstick", action="store_true")
    arguments = parser.parse_args()
    rows, yardstick = arguments.rows or [*references, *others], None
    if unknown := set(rows) - {*references, *others}:
        parser.error(f"no row is named {', '.join(sorted(unknown))}. --help lists them.")
    if set(rows) & set(references) and not arguments.no_yardstick:
        root = arguments.earlier.resolve() if arguments.earlier else ROOT
        # A count of maps selects the networks that the release had, and 8 is that of their first run.
        options: Json = {} if arguments.earlier else {"maps": 8}
        earlier = solved(REFERENCES["asian_12"]["request"], root=root, method="neural", **options)
        show(f"yardstick, asian_12 by neural {'in release 0.2.0' if arguments.earlier else 'here'}", earlier)
        yardstick = earlier["seconds"]
    met = [each for row in rows for each in (others[row]() if row in others else reference(row, yardstick))]
    print(f"{sum(met)} of {len(met)} targets met.")
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
