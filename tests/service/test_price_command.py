import json
import signal

import pytest

from app.logs import printable
from app.price.display import table
from motbounds.spec import BoundsResult, Side
from tests.harness import MOTBOUNDS, running, until, unused_port
from tests.service.support import DRAWS, QUICK, SLOW, assert_quick_bounds, from_dataset, run


def written(directory, request, encoding="utf-8"):
    path = directory / "request.json"
    path.write_text(json.dumps(request), encoding=encoding)
    return path


@pytest.mark.parametrize("through_service", [False, True])
def test_samples_are_read_from_a_file_beside_the_request(service, tmp_path, through_service):
    data = b"Monte Carlo run\n\n" + DRAWS.replace(b",", b",000;").replace(b"early,000", b"early")
    (tmp_path / "my draws.csv").write_bytes(data)
    path = written(tmp_path, from_dataset("my draws.csv"), "utf-16")
    datasets = service.get("/v1/datasets").json()
    env = {"MOTBOUNDS_URL": service.url} if through_service else {}
    done = run("price", path, "--json", "--read-option", "decimal=,", env=env)
    assert done.returncode == 0, done.stderr
    assert_quick_bounds(json.loads(done.stdout))
    assert "Warning: Dataset " in done.stderr
    assert (f"{service.url}/v1/jobs/" in done.stderr) == through_service
    assert service.get("/v1/datasets").json() == datasets


def test_the_table_shows_both_sides_and_warnings_go_to_standard_error(service, tmp_path):
    first, second = QUICK["marginals"]
    path = written(tmp_path, {**QUICK, "marginals": [first, {**second, "weights": [1, 2, 1]}]}, "utf-8-sig")
    done = run("price", path, "--url", service.url)
    header, lower, upper = (line.split() for line in done.stdout.splitlines()[:3])
    assert header[:3] == ["side", "value", "hedge_cost"]
    assert_quick_bounds(
        {
            row[0]: {"value": float(row[1]), "hedge_cost": float(row[2]), "converged": row[-1] == "yes"}
            for row in (lower, upper)
        }
    )
    assert "Warning:" in done.stderr


def test_a_side_that_did_not_converge_is_marked_and_a_narrow_interval_keeps_its_digits():
    def side(value, converged):
        prices = {"value": value, "hedge_cost": value, "model_price": value}
        return Side(**prices, marginal_error=0, guarantee="pathwise", converged=converged, gap=0)

    sides = {"lower": side(5000.00012, True), "upper": side(5000.00034, False)}
    text = table(BoundsResult(method="lp", device="cpu", seed=0, warnings=[], scale=2e-4, seconds=1, **sides))
    lower, upper = (line.split() for line in text.splitlines()[1:3])
    assert (lower[1], lower[-1]) == ("5000.00012", "yes")
    assert (upper[1], upper[-1]) == ("(5000.00034)", "NO")
    assert "NOT CONVERGED: the upper value" in text


@pytest.mark.parametrize("through_service", [False, True])
def test_a_refusal_is_printed_as_plain_text(service, tmp_path, through_service):
    path = written(tmp_path, from_dataset("[bold]\x1b[2J.csv"))
    done = run("price", path, "--json", *(["--url", service.url] if through_service else []))
    assert (done.returncode, done.stdout) == (1, "")
    assert r"[bold]\x1b[2J.csv" in done.stderr
    assert "invalid_request at /marginals/" in done.stderr


def test_a_missing_file_and_a_missing_service_are_named(tmp_path):
    done = run("price", tmp_path / "absent.json")
    assert done.returncode == 1
    assert "absent.json" in done.stderr
    port = unused_port()
    done = run("price", written(tmp_path, QUICK), "--url", f"http://me:made-up@127.0.0.1:{port}")
    assert done.returncode == 1
    assert f"http://127.0.0.1:{port} cannot be reached" in done.stderr
    assert "made-up" not in done.stderr


@pytest.mark.parametrize("through_service", [False, True])
def test_a_distance_and_a_generator_from_a_file(service, tmp_path, through_service):
    (tmp_path / "draws.csv").write_text("\n".join(["a,b", *(f"{n},{n + 3}" for n in range(300))]))
    first, second = ({"type": "samples", "dataset": "draws.csv", "columns": [name]} for name in "ab")
    url = ["--url", service.url] * through_service
    done = run("distance", written(tmp_path, {"marginals": [first, second]}), *url)
    assert json.loads(done.stdout)["distance"] == pytest.approx(3)
    done = run("generate", written(tmp_path, {"marginal": first, "solver": {"time_limit": 0.01}}), "--count", 7, *url)
    result = json.loads(done.stdout)
    assert (len(result["samples"]), result["rows"], result["converged"]) == (7, 225, False)
    assert "time ran out" in done.stderr


def test_ctrl_c_cancels_the_job(service, tmp_path):
    with running([*MOTBOUNDS, "price", written(tmp_path, SLOW), "--url", service.url]) as (process, log):
        until(lambda: "%" in log())
        process.send_signal(signal.SIGINT)
        assert process.wait(60) != 0
        assert "Traceback" not in log()
    assert service.get("/v1/jobs?limit=1").json()["jobs"][0]["status"] == "cancelled"


def test_text_cannot_pass_for_a_line_of_the_log_or_steer_a_terminal():
    assert printable("é\r\nINFO \x1b[0m") == "é\\r\n    INFO \\x1b[0m"
