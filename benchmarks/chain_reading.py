"""Time and memory to read a chain of the SPX file's size, and one ten times as large.

`python -m benchmarks.chain_reading` prints the ratios, and fails if one is over 12. Time is the processor's. Memory is
the peak of what Python and NumPy allocate while reading, so the interpreter's own size does not flatter the ratio.
"""

import io
import json
import re
import sys
import time
import tracemalloc
from collections.abc import Callable
from datetime import date, timedelta

import numpy as np
import openpyxl

from motbounds.tables import read_table
from tests.market.support import MARKET, SPX, black

GROWTH, LIMIT, REPEATS = 10, 12, 3
EXPIRIES, STRIKES = 16, 60  # As many quotes as the SPX file has.
HEADER = ("expiry", "strike", "type", "bid", "ask")


def quotes(expiries: int, strikes: int) -> list[tuple]:
    rows = []
    for week in range(1, expiries + 1):
        day, grid = date(2026, 1, 16) + timedelta(weeks=week), np.linspace(800, 1800, strikes).round(1)
        for right in ("call", "put"):
            prices = black(1300.0, grid, 0.2 * (week / 52) ** 0.5, right).round(2).tolist()
            rows += [(str(day), k, right, p, round(p + 0.5, 2)) for k, p in zip(grid.tolist(), prices, strict=True)]
    return rows


def as_text(rows: list[tuple]) -> bytes:
    return "\n".join(",".join(map(str, row)) for row in [HEADER, *rows]).encode()


def as_nested(rows: list[tuple]) -> bytes:
    document: dict[str, dict[str, list]] = {"calls": {}, "puts": {}}
    for day, strike, right, bid, ask in rows:
        document[f"{right}s"].setdefault(day, []).append({"strike": strike, "bid": bid, "ask": ask})
    return json.dumps(document).encode()


def as_workbook(rows: list[tuple]) -> bytes:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [HEADER, *rows]:
        sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def spx(times: int) -> bytes:
    """The file's own rows, again and again with their three years of expiries moved on."""
    lines = (MARKET / SPX).read_text().splitlines()

    def later(line: str, years: int) -> str:
        return re.sub(r"(\(SPX[A-Z]*)(\d\d)", lambda match: f"{match[1]}{int(match[2]) + years}", line)

    return "\n".join(lines[:3] + [later(line, 4 * copy) for copy in range(times) for line in lines[3:]]).encode()


CASES: dict[str, Callable[[int], bytes]] = {
    "The SPX file, with more expiries": spx,
    "CSV, with more expiries": lambda times: as_text(quotes(times * EXPIRIES, STRIKES)),
    "CSV, with more strikes": lambda times: as_text(quotes(EXPIRIES, times * STRIKES)),
    "Nested JSON": lambda times: as_nested(quotes(times * EXPIRIES, STRIKES)),
    "xlsx": lambda times: as_workbook(quotes(times * EXPIRIES, STRIKES)),
}


def seconds(data: bytes, reads: int) -> float:
    start = time.process_time()
    for _ in range(reads):
        read_table(data).to_bytes()
    return (time.process_time() - start) / reads


def megabytes(data: bytes) -> float:
    tracemalloc.start()
    read_table(data).to_bytes()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    print("| Chain | Quotes | Time | Ratio | Peak memory | Ratio |\n|---|---|---|---|---|---|")
    worst = 0.0
    for name, make in CASES.items():
        if make is spx and not (MARKET / SPX).is_file():
            print(f"| {name} | Skipped: it is not in {MARKET} | | | | |")
            continue
        small, large = make(1), make(GROWTH)
        counts = [read_table(data).summary()["quotes"] for data in (small, large)]
        assert counts[1] == GROWTH * counts[0]
        # Each timing covers as many quotes, or the short ones would catch more lucky moments.
        times = np.min([(seconds(small, GROWTH), seconds(large, 1)) for _ in range(REPEATS)], axis=0)
        sizes = [megabytes(data) for data in (small, large)]
        worst = max(worst, times[1] / times[0], sizes[1] / sizes[0])
        print(
            f"| {name} | {counts[0]:,} and {counts[1]:,} | {times[0]:.3f} and {times[1]:.2f} s | "
            f"{times[1] / times[0]:.1f} | {sizes[0]:.1f} and {sizes[1]:.1f} MB | {sizes[1] / sizes[0]:.1f} |",
            flush=True,
        )
    if worst > LIMIT:
        sys.exit(f"A ratio of {worst:.1f} is over the limit of {LIMIT}.")


if __name__ == "__main__":
    main()
