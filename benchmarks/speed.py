"""motbounds and its peers side by side in one run: time, peak memory, and error as a share of the width.

Every time is for both sides, and ours include their hedges. Needs the `bench` extra.
"""

import argparse
import io
import json
import multiprocessing
import resource
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.table import Table
from scipy.special import ndtri

from motbounds.arrays import Floats
from tests.cases import REFERENCES, discrete, lognormal, names, request
from tests.harness import running_service
from tests.oracle import highs_bounds

Bounds = tuple[float, float]

ROOT = Path(__file__).parents[1]
# On log-normal atoms. Many couplings are optimal for the last two, which makes them the hardest for `lp`.
PAYOFFS: dict[str, tuple[str, Callable[[Floats, Floats], Floats]]] = {
    "straddle": ("abs(s2 - s1)", lambda a, b: np.abs(b - a)),
    "clipped return": ("clip(s2 / s1 - 1, -0.05, 0.08)", lambda a, b: np.clip(b / a - 1, -0.05, 0.08)),
    "barrier": (
        "max(s2 - 100, 0) * (max(s1, s2) < 130)",
        lambda a, b: np.maximum(b - 100, 0) * (np.maximum(a, b) < 130),
    ),
}
# Run in a checkout's own folder, so that it imports that checkout.
_PRICE = """
import json, resource, sys, time
import motbounds
small, asked = json.load(sys.stdin)
motbounds.price(small)
began = time.process_time()
result = motbounds.price(asked).model_dump(mode="json")
print(json.dumps([time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, result]))
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    bounds: Bounds
    megabytes: float | None = None
    job: Any = None


def even_atoms(count: int) -> tuple[Floats, Floats]:
    """`uniform_straddle` on equally likely atoms."""
    levels = (np.arange(count) + 0.5) / count
    return 2 * levels - 1, 4 * levels - 2


def random_atoms(count: int) -> tuple[Floats, Floats]:
    rng = np.random.default_rng(0)
    return rng.normal(size=count), 1.3 * rng.normal(size=count)


def lognormal_atoms(count: int) -> tuple[Floats, Floats]:
    """Equally likely atoms of a price of 100 with a volatility of 20%, after a year and after 18 months."""
    first, second = (np.exp(0.2 * years**0.5 * ndtri((np.arange(count) + 0.5) / count)) for years in (1.0, 1.5))
    return 100 * first / first.mean(), 100 * second / second.mean()


def on_lognormal_atoms(name: str, count: int) -> dict[str, Any]:
    return request(PAYOFFS[name][0], [discrete(points) for points in lognormal_atoms(count)])


def straddle(count: int) -> dict[str, Any]:
    return request(marginals=[discrete(points) for points in even_atoms(count)], solver={"tolerance": 1e-5})


def converged_bounds(result: dict[str, Any]) -> Bounds:
    if not (result["lower"]["converged"] and result["upper"]["converged"]):
        sys.exit(f"A solve did not converge, so its time means nothing: {result['warnings']}")
    return result["lower"]["value"], result["upper"]["value"]


def ours(asked: dict[str, Any]) -> Callable[[], Bounds]:
    import motbounds

    motbounds.price(straddle(5))
    return lambda: converged_bounds(motbounds.price(asked).model_dump())


def mot_pricing(count: int) -> Callable[[], Bounds]:
    from mot_pricing.exact import solve_exact_mot

    (x, y), weights = even_atoms(count), np.full(count, 1 / count)

    def side(objective: str) -> float:
        return solve_exact_mot(x, weights, y, weights, lambda a, b: np.abs(b - a), objective).value

    return lambda: (side("min"), side("max"))


def pot(count: int) -> Callable[[], Bounds]:
    import ot

    (x, y), weights = random_atoms(count), np.full(count, 1 / count)

    def side(sign: int) -> float:
        cost = (x[:, None] - y) ** 2
        return float(np.sum(cost * ot.emd(weights, weights, sign * cost, numItermax=10**9)))

    return lambda: (side(1), side(-1))


def pot_sorted(count: int) -> Callable[[], Bounds]:
    """POT's solver for one dimension, which only sorts. Mirroring the second law gives the other side."""
    import ot

    x, y = random_atoms(count)

    def side(sign: int) -> float:
        plan = ot.emd_1d(x, sign * y, dense=False)
        return float(plan.data @ (x[plan.row] - y[plan.col]) ** 2)

    return lambda: (side(1), side(-1))


def highs(case: tuple[str, int]) -> Callable[[], Bounds]:
    """HiGHS with an unknown for every pair, and its constraints as a sparse matrix."""
    (x, y), weights = lognormal_atoms(case[1]), np.full(case[1], 1 / case[1])

    def solve() -> Bounds:
        found = highs_bounds(PAYOFFS[case[0]][1], x, weights, y, weights)
        return found["lower"], found["upper"]

    return solve


def in_checkout(folder: Path, asked: dict[str, Any]) -> Run:
    """Processor time in a fresh process, which makes two commits comparable even on a busy machine."""
    stated = json.dumps([straddle(5), asked])
    done = subprocess.run(
        [sys.executable, "-c", _PRICE], input=stated, cwd=folder, stdout=subprocess.PIPE, text=True, check=True
    )
    seconds, megabytes, result = json.loads(done.stdout)
    return Run(seconds, converged_bounds(result), megabytes)


def _measure(prepare: Callable[[Any], Callable[[], Bounds]], argument: Any) -> Run:
    solve = prepare(argument)
    began = time.perf_counter()
    bounds = solve()
    return Run(time.perf_counter() - began, bounds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def alone(prepare: Callable[[Any], Callable[[], Bounds]], argument: Any) -> Run:
    """In a fresh process, so that its peak memory is its own. Imports are not timed."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, prepare, argument).result()


def over_http(client: Any, asked: dict[str, Any], repeats: int = 3) -> Run:
    """The run with the median time."""
    runs = []
    for _ in range(repeats):
        began = time.perf_counter()
        job = client.post("/v1/bounds", params={"wait": 300}, json=asked).json()
        runs.append(Run(time.perf_counter() - began, converged_bounds(job["result"]), job=job))
    return sorted(runs, key=lambda run: run.seconds)[repeats // 2]


class Report:
    def __init__(self) -> None:
        self.runs = Table("Run", "Seconds", "Peak MB", "Error", "Against")
        self.targets = Table("Measure", "Found", "Target", "Met")
        self.missed = 0

    def run(self, name: str, run: Run, truth: tuple[float, float | None] | None = None, against: str = "") -> Run:
        error = ""
        if truth is not None and truth[1] is not None and truth[1] > truth[0]:
            error = f"{np.abs(np.subtract(run.bounds, (truth[0], truth[1]))).max() / (truth[1] - truth[0]):.1e}"
        memory = "" if run.megabytes is None else f"{run.megabytes:.0f}"
        self.runs.add_row(name, f"{run.seconds:.2f}", memory, error, against if error else "")
        return run

    def target(self, name: str, found: float, least: float = 0.0, most: float = np.inf) -> None:
        is_met = least <= found <= most
        self.missed += not is_met
        wanted = f"at least {least:g}" if least else f"at most {most:g}"
        self.targets.add_row(name, f"{found:.3g}", wanted, "yes" if is_met else "NO")


def reference(name: str) -> tuple[float, float | None]:
    return REFERENCES[name]["lower"], REFERENCES[name]["upper"]


def exact_solvers(report: Report, client: Any, is_quick: bool) -> Run:
    """Returns the peer's run at 200 atoms, which other targets are measured against."""
    limit = reference("uniform_straddle")
    # A machine's speed drifts, so ours is timed both before and after the peer, for about as long in all.
    runs = [over_http(client, straddle(200), 1) for _ in range(25)]
    peer = report.run("mot-pricing, 200 atoms", alone(mot_pricing, 200), limit, "the continuous law")
    runs += [over_http(client, straddle(200), 1) for _ in range(24)]
    run = report.run("lp, 200 atoms, HTTP", sorted(runs, key=lambda run: run.seconds)[24], peer.bounds, "mot-pricing")
    report.target("Times faster than mot-pricing, 200 atoms", peer.seconds / run.seconds, least=40)
    if not is_quick:
        larger = report.run("mot-pricing, 400 atoms", alone(mot_pricing, 400), limit, "the continuous law")
        run = report.run("lp, 400 atoms, HTTP", over_http(client, straddle(400)), larger.bounds, "mot-pricing")
        report.target("Times faster than mot-pricing, 400 atoms", larger.seconds / run.seconds, least=200)

    small, large = (
        report.run(f"lp, {count:,} atoms", alone(ours, straddle(count)), limit, "the continuous law")
        for count in (500, 5000)
    )
    report.target("Time at 5,000 atoms over mot-pricing's at 200", large.seconds / peer.seconds, most=1)
    report.target("Time at 5,000 atoms over time at 500", large.seconds / small.seconds, most=30)
    report.target("Peak MB at 5,000 atoms", large.megabytes or np.inf, most=1024)

    emd = report.run("POT emd, 2,000 random atoms", alone(pot, 2000))
    plain = request("(s2 - s1)**2", [discrete(points) for points in random_atoms(2000)], martingale=False)
    run = report.run("lp, the same", alone(ours, plain), emd.bounds, "POT")
    report.target("Plain transport's time over POT's", run.seconds / emd.seconds, most=2)
    report.run("POT emd_1d, the same", alone(pot_sorted, 2000), emd.bounds, "POT's emd")
    return peer


def beside_highs(report: Report) -> None:
    for name in PAYOFFS:
        peer = report.run(f"sparse HiGHS, {name}, 200 log-normal atoms", alone(highs, (name, 200)))
        report.run("lp, the same", alone(ours, on_lognormal_atoms(name, 200)), peer.bounds, "HiGHS")


def many_lognormal_atoms(report: Report, commit: str | None) -> None:
    in_checkout(ROOT, on_lognormal_atoms("straddle", 1000))  # The first such solve after an install compiles loops.
    with tempfile.TemporaryDirectory() as earlier:
        if commit:
            archive = subprocess.run(
                ["git", "archive", commit, "motbounds"], cwd=ROOT, stdout=subprocess.PIPE, check=True
            )
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(earlier, filter="data")
        for name in PAYOFFS:
            asked = on_lognormal_atoms(name, 2000)
            run = report.run(f"lp, {name}, 2,000 log-normal atoms", in_checkout(ROOT, asked))
            if commit:
                before = report.run(f"the same at {commit}", in_checkout(Path(earlier), asked), run.bounds, "today's")
                report.target(f"Times faster than {commit}, {name}", before.seconds / run.seconds, least=4)
            large = report.run("lp, the same on 5,000", in_checkout(ROOT, on_lognormal_atoms(name, 5000)))
            report.target(f"Time at 5,000 atoms over time at 2,000, {name}", large.seconds / run.seconds, most=6)
            report.target(f"Peak MB at 5,000 atoms, {name}", large.megabytes or np.inf, most=1024)


def neural_solver(report: Report, client: Any, peer: Run) -> None:
    runs = {
        name: report.run(
            f"neural, {name}, HTTP", over_http(client, REFERENCES[name]["request"]), reference(name), "the reference"
        )
        for name in names("one_asset")
    }
    report.target("Times faster than mot-pricing, neural", peer.seconds / runs["uniform_straddle"].seconds, least=3)
    slowest = max(run.seconds for run in runs.values())
    report.target("Slowest neural case over a third of mot-pricing's time", 3 * slowest / peer.seconds, most=2)

    moved = request(marginals=[lognormal(1, 0.21), lognormal(1, 0.21, 1.5)])
    exact = over_http(client, {**moved, "solver": {"method": "lp", "tolerance": 5e-4}}, 1).bounds
    cold = report.run("neural, volatility up a point, cold", over_http(client, moved), exact, "lp")
    start = {"warm_start": runs["forward_start_straddle"].job["id"]}
    warm = report.run("the same, warm", over_http(client, {**moved, "solver": start}), exact, "lp")
    report.target("Times faster from a warm start", cold.seconds / warm.seconds, least=3)


def through_the_service(report: Report, is_quick: bool) -> None:
    with running_service() as client:
        neural_solver(report, client, exact_solvers(report, client, is_quick))
        runs = [over_http(client, straddle(20), 1) for _ in range(30)]
    added = statistics.median(run.seconds - run.job["result"]["seconds"] for run in runs)
    report.target("Milliseconds that HTTP and the queue add", 1000 * added, most=150)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out mot-pricing at 400 atoms, which takes minutes")
    parser.add_argument("--beside", metavar="COMMIT", help="also run the log-normal atoms on this earlier commit")
    parser.add_argument("--only", choices=["service", "highs", "atoms"], help="run just this part")
    options, report = parser.parse_args(), Report()
    if options.only in (None, "service"):
        through_the_service(report, options.quick)
    if options.only in (None, "highs"):
        beside_highs(report)
    if options.only in (None, "atoms"):
        many_lognormal_atoms(report, options.beside)
    Console(width=120).print(report.runs, report.targets)
    return int(report.missed > 0)


if __name__ == "__main__":
    sys.exit(main())
