"""Term sheets through the service and the command."""

import csv
import io
import json

import pytest

from motbounds.client import Client
from tests.service.support import problem, run, solve, upload
from tests.trades.support import REFERENCES, chain_csv, sheet

EXPIRIES = ["2026-04-17", "2026-07-17"]
TOUCH = {"type": "one_touch", "barrier": 104, "direction": "up", "pay": "at_expiry"}


@pytest.fixture(scope="module")
def market(service):
    return {"dataset": upload(service, chain_csv().encode())["id"]}


@pytest.mark.parametrize("dates", [EXPIRIES, pytest.param(["2026-05-15", "2026-07-17"], marks=pytest.mark.slow)])
def test_the_trade_list_sums_to_the_hedge_cost(service, market, dates):
    information = [{"payoff": "abs(s2 - s1)", "ask": 4}] * (dates != EXPIRIES)
    # The trades add up whether or not the side has converged.
    job = solve(service, sheet(TOUCH, dates, market, {"information": information, "solver": {"time_limit": 20}}))
    with Client(service.url) as client:
        for side in ("lower", "upper"):
            rows = list(csv.DictReader(io.StringIO(client.hedge_csv(job["id"], side))))
            assert {"forward", "cash"} < {row["instrument"] for row in rows}
            cost = sum(float(row["quantity"]) * float(row["price"]) for row in rows)
            assert cost == pytest.approx(job["result"][side]["hedge_cost"], abs=1e-6)


def test_a_hedge_on_laws_has_no_trade_list(service, solved):
    problem(service.get(f"/v1/jobs/{solved['id']}/hedge.csv", params={"side": "upper"}), 404, "not_found")


def test_a_batch_takes_term_sheets_and_lists_their_marks(service, market):
    dates = ["2025-12-15", *EXPIRIES]
    touched = sheet(TOUCH, dates, market, {"mark": 0.9}, fixings={"2025-12-15": 105})
    batch = service.post("/v1/batches", params={"wait": 120}, json={"requests": [touched, sheet(TOUCH, dates, market)]})
    priced, refused = csv.DictReader(io.StringIO(service.get(f"/v1/batches/{batch.json()['id']}/results.csv").text))
    assert float(priced["upper_hedge_cost"]) == pytest.approx(0.975)
    assert (priced["mark_price"], priced["mark_inside"]) == ("0.9", "false")
    assert refused["error_pointer"] == "/schedule/fixings"


def test_the_date_of_exercise_is_an_input_of_a_bermudans_hedge(service):
    job = solve(service, REFERENCES["bermudan_discounted"]["request"])
    with Client(service.url) as client:
        early, held = client.hedge(job["id"], "upper", [[90, 80], [90, 80]], [0, None])["pays"]
    assert early >= 15 * 0.99 / 0.95 - 1e-9
    assert held >= 25 - 1e-9


@pytest.mark.parametrize("through_service", [False, True])
def test_the_command_reads_a_chain_beside_the_term_sheet(service, tmp_path, through_service):
    (tmp_path / "chain").write_text(chain_csv())
    (tmp_path / "trade.json").write_text(json.dumps(sheet("abs(s2 - s1)", EXPIRIES, request={"mark": 50})))
    done = run("price", tmp_path / "trade.json", "--strict", *["--url", service.url] * through_service)
    assert done.returncode == 0, done.stderr
    assert "2 fixing(s) from 2026-04-17 to 2026-07-17" in done.stdout
    assert "OUTSIDE" in done.stdout
