"""Time and peak memory of the file reader at 100,000 and 1,000,000 rows: `python benchmarks/upload.py`."""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from motbounds.tables import read_table

SIZES = (100_000, 1_000_000)
REPEATS = 2
LAYOUTS: dict[str, tuple[str, Callable[[int, float, float], str]]] = {
    "clean": ("s1,s2", lambda row, a, b: f"{a},{b}"),
    "decimal commas": ("s1;s2", lambda row, a, b: f"{a};{b}".replace(".", ",")),
    "ragged": ("s1,s2", lambda row, a, b: f"{a},{b if row % 3 else ''}"),
    "text labels": ("path,s1,s2", lambda row, a, b: f"p{row},{a},{b}"),
    "thousands": ("s1,s2", lambda row, a, b: f'"{10 * a:,.2f}","{10 * b:,.2f}"'),
}


def write(path: Path, layout: str, rows: int) -> None:
    header, line = LAYOUTS[layout]
    draws = 100 * np.random.default_rng(0).lognormal(sigma=0.2, size=(rows, 2))
    with path.open("w") as file:
        file.write(header + "\n")
        file.writelines(line(row, *pair.tolist()) + "\n" for row, pair in enumerate(draws))


def measure(path: Path, rows: int) -> tuple[float, float]:
    """The best time in seconds to read and store the file, and the process's peak memory in MB."""
    data = path.read_bytes()
    times = []
    # Each timing covers the same number of rows, or the short ones would catch more lucky moments.
    reads = max(SIZES) // rows
    for _ in range(REPEATS):
        start = time.perf_counter()
        for _ in range(reads):
            read_table(data).to_bytes()
        times.append((time.perf_counter() - start) / reads)
    assert len(read_table(data).samples("s1")[0]) == rows
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return min(times), peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def main() -> None:
    print("| Layout | 100,000 rows | 1,000,000 rows | Time ratio | Peak memory | Memory ratio |")
    print("|---|---|---|---|---|---|")
    # A fresh process for each file, because a process's peak never falls.
    fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with fresh, tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "samples.csv")
        for layout in LAYOUTS:
            figures = []
            for rows in SIZES:
                write(path, layout, rows)
                figures.append(fresh.submit(measure, path, rows).result())
            (short, small), (long, large) = figures
            print(
                f"| {layout} | {short:.2f} s | {long:.2f} s | {long / short:.1f} "
                f"| {large:.0f} MB | {large / small:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
