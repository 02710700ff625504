"""Both distributions work outside the checkout, alone and together, and beside a user's own `app` and `worker`."""

import ast
import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.cases import REFERENCES, SIDES, assert_matches
from tests.harness import environment, running_service

ROOT = Path(__file__).parent.parent
EXAMPLE = ROOT / "examples/straddle.json"
PINNED = ("--quiet", "--constraint", ROOT / "constraints.txt")
CALLER = """
import json, sys
from motbounds.client import Client
with Client(sys.argv[1], trust_env=False) as client:
    print(client.price(json.load(open(sys.argv[2]))).model_dump_json())
"""
HAS_SOLVERS = "import motbounds.client; print('price' in dir(motbounds))"


def run(*command, cwd="/", path=""):
    """Without the tests' own PYTHONPATH, which would hide what is installed."""
    env = environment({"PYTHONPATH": path})
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


def assert_prices_the_example(result):
    unit = REFERENCES["forward_start_straddle"]
    assert_matches(result, {key: 100 * unit[key] for key in (*SIDES, "uncertainty")})


def size_of(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file() and not path.is_symlink())


@pytest.fixture
def users_folder(tmp_path):
    folder = tmp_path / "theirs"
    folder.mkdir()
    for name in ("app", "worker"):
        (folder / f"{name}.py").write_text("raise SystemExit('The module of a user, not ours')")
    return folder


@pytest.fixture(scope="module")
def wheels(tmp_path_factory):
    """Of the last commit. Each is built by way of its source archive."""
    folder = tmp_path_factory.mktemp("wheels")
    run("git", "clone", "--quiet", ROOT, folder / "clone")
    for source in (folder / "clone", folder / "clone/client"):
        run(sys.executable, "-m", "build", "--outdir", folder, source)
    return {path.name.split("-")[0]: path for path in folder.glob("*.whl")}


def test_the_light_clients_files_import_only_each_other_and_its_dependencies():
    hook = ast.parse((ROOT / "client/hatch_build.py").read_text())
    (patterns,) = (ast.literal_eval(node.value) for node in hook.body if isinstance(node, ast.Assign))
    files = [path for pattern in patterns for path in ROOT.glob(pattern) if path.suffix == ".py"]
    own = {".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__") for path in files}
    outside = {*sys.stdlib_module_names, "httpx", "pydantic", "pydantic_core"}
    for path in files:
        tree = ast.parse(path.read_text())
        # The package's own `__init__` names the solvers for type checkers only.
        nodes = tree.body if path == ROOT / "motbounds/__init__.py" else list(ast.walk(tree))
        names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        names += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        assert [name for name in names if name not in own and name.split(".")[0] not in outside] == [], path

    full, light = (tomllib.loads((folder / "pyproject.toml").read_text()) for folder in (ROOT, ROOT / "client"))
    assert set(light["project"]["dependencies"]) <= set(full["project"]["dependencies"])


def test_the_command_starts_with_a_users_app_and_worker_first_on_the_path(users_folder):
    assert run(sys.executable, "-m", "motbounds", "--version", cwd=users_folder, path=str(ROOT)).startswith("motbounds")


@pytest.mark.slow
def test_the_client_alone_is_small_and_prices_through_a_service(wheels, tmp_path, users_folder):
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    python, before = tmp_path / "venv/bin/python", size_of(tmp_path / "venv")
    run(sys.executable, "-m", "pip", "--python", python, "install", *PINNED, wheels["motbounds_client"])
    assert size_of(tmp_path / "venv") - before < 30e6
    absent = ("app", "worker", "numpy", "torch")
    assert run(python, "-c", f"from importlib.util import find_spec; print(any(map(find_spec, {absent})))") == "False"
    refused = subprocess.run([python, "-I", "-c", "from motbounds import price"], capture_output=True, text=True)
    assert "needs the full package" in refused.stderr
    with running_service() as service:
        assert_prices_the_example(json.loads(run(python, "-c", CALLER, service.url, EXAMPLE, cwd=users_folder)))


@pytest.mark.slow
@pytest.mark.parametrize("platform", ["win_amd64", "macosx_11_0_arm64", "macosx_10_15_x86_64"])
def test_the_clients_dependencies_have_wheels_elsewhere(wheels, platform, tmp_path):
    options = ("--platform", platform, "--only-binary", ":all:", "--dest", tmp_path)
    run(sys.executable, "-m", "pip", "download", *PINNED, *options, wheels["motbounds_client"])
    (core,) = tmp_path.glob("pydantic_core-*.whl")
    assert platform.split("_")[0] in core.name


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_service_prices_the_example_and_the_client_comes_and_goes(source, wheels, tmp_path, users_folder):
    """Both install the last commit, with every dependency, into an empty environment."""
    url = f"git+{ROOT.as_uri()}@{run('git', 'rev-parse', 'HEAD', cwd=ROOT)}"
    full, light = wheels["motbounds"], wheels["motbounds_client"]
    if source == "git":
        full, light = url, f"{url}#subdirectory=client"
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    pip, python, command = (tmp_path / "venv/bin" / name for name in ("pip", "python", "motbounds"))
    run(pip, "install", *PINNED, full, light)
    assert run(python, "-c", HAS_SOLVERS) == "True"

    run(pip, "uninstall", "--yes", "motbounds-client")
    with running_service(command=[command], cwd=users_folder, env={"PYTHONPATH": str(users_folder)}) as service:
        assert_prices_the_example(json.loads(run(python, "-c", CALLER, service.url, EXAMPLE)))

    run(pip, "install", *PINNED, light)
    run(pip, "uninstall", "--yes", "motbounds")
    assert run(python, "-c", HAS_SOLVERS) == "False"
