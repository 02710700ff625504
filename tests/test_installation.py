"""Installed outside the checkout, from a wheel and from a git URL, `motbounds serve` prices the example."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cases import REFERENCES, SIDES, assert_matches
from tests.harness import running_service

ROOT = Path(__file__).parent.parent


def run(*command):
    subprocess.run(list(map(str, command)), check=True)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_service_prices_the_example(source, tmp_path):
    """Both install the last commit, with every dependency, into an empty environment."""
    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run("git", "clone", "--quiet", ROOT, tmp_path / "clone")
        run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, tmp_path / "clone")
        (package,) = tmp_path.glob("*.whl")
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    run(tmp_path / "venv/bin/pip", "install", "--quiet", "--constraint", ROOT / "constraints.txt", package)

    example = json.loads((ROOT / "examples/straddle.json").read_text())
    with running_service(command=[tmp_path / "venv/bin/motbounds"]) as client:
        result = client.post("/v1/bounds", params={"wait": 120}, json=example).json()["result"]
    unit = REFERENCES["forward_start_straddle"]
    assert_matches(result, {key: 100 * unit[key] for key in (*SIDES, "uncertainty")})
