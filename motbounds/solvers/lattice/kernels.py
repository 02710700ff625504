"""Has Numba compile the lattice's inner loops, which takes about half a minute the first time and is then cached.

python -m motbounds.solvers.lattice.kernels
"""

import subprocess
import sys
from functools import cache
from pathlib import Path

from motbounds.problem.build import build_problem
from motbounds.solvers.lattice import cells, corners, gibbs, tangents
from motbounds.solvers.lattice.axes import pose_lattice
from motbounds.solvers.lattice.levels import levels_of
from motbounds.solvers.lattice.side import Side
from motbounds.spec import parse_request


@cache
def compile_kernels() -> None:
    """Solves two tiny problems, which between them reach every loop."""
    marginals = [{"type": "discrete", "points": [10 - reach, 10 + reach]} for reach in (0, 1, 2)]
    for extra in ({}, {"assumptions": {"step_variance": [0, 1]}}):
        request = parse_request({"payoff": "abs(s2 - s1) + max(s2, s3)", "marginals": marginals, **extra})
        axes = pose_lattice(build_problem(request, {})[0])
        side = Side(axes, 1.0, 0)
        side.optimise(levels_of(axes)[0], 1.0, lambda: False, lambda: False)
        side.certify(1.0, lambda: False)


def compile_in_background() -> None:
    """Fills the cache from a process of its own, if it is stale, so that a worker need not wait to take jobs."""
    folder = Path(gibbs.envelopes.stats.cache_path)
    for module, last in (
        (gibbs, "pushed"),
        (tangents, "gathered"),
        (cells, "with_variance"),
        (corners, "raise_corners"),
    ):
        source = Path(str(module.__file__))
        if not any(own.stat().st_mtime >= source.stat().st_mtime for own in folder.glob(f"{source.stem}.{last}-*.nbi")):
            subprocess.Popen([sys.executable, "-P", "-m", __name__], stdin=subprocess.DEVNULL)
            return


if __name__ == "__main__":
    compile_kernels()
    # Numba keeps an entry whose source was only touched, which would otherwise look stale at every start.
    for index in Path(gibbs.envelopes.stats.cache_path).glob("*.nbi"):
        index.touch()
