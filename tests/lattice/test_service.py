"""The lattice through a real service."""

import numpy as np
import pytest

from tests.harness import running_service
from tests.lattice.checker import Checker
from tests.lattice.replies import Remote
from tests.lattice.table_reader import TableReader
from tests.lattice.trades import TRADES
from tests.service.support import QUICK

slow = pytest.mark.slow


@pytest.fixture(scope="module")
def service():
    with running_service() as client:
        yield client


@pytest.mark.parametrize(
    "name",
    [
        "lookback with free forwards",
        *(
            pytest.param(name, marks=slow)
            for name in ("two registers", "autocallable", "cliquet", "asian with variance", "early exercise")
        ),
    ],
)
def test_the_downloaded_table_gives_the_deltas_of_the_replies(service, name):
    api, ranges = Remote(service, TRADES[name]), []
    for side in TRADES[name].request.get("sides", ["lower", "upper"]):
        checker = Checker(TRADES[name], api, side)
        paths, exercise = checker.candidates(200)
        table = TableReader(service.get(f"{api.url}/hedge/table", params={"side": side}).raise_for_status().content)
        read = np.array([list(table.holdings(*each)) for each in zip(paths.tolist(), exercise.tolist(), strict=True)])
        reply = checker.ask(paths, exercise)
        ranges.append(np.ptp(read[..., 0]))
        np.testing.assert_allclose(read[..., 0], reply["deltas"], rtol=1e-6, atol=1e-9)
        np.testing.assert_allclose(read[..., 1], reply["gammas"] or 0.0, rtol=1e-6, atol=1e-9)
    assert max(ranges) > 0  # One side's hedge may be static, such as a strip of calls.
    assert service.get(f"{api.url}/hedge/table", params={"side": "upper", "leg": 1}).status_code == 404


def test_a_hedge_of_another_kind_has_no_table(service):
    job = service.post("/v1/bounds", params={"wait": 60}, json=QUICK).json()
    reply = service.get(f"/v1/jobs/{job['id']}/hedge/table", params={"side": "upper"})
    assert (reply.status_code, reply.json()["code"]) == (404, "not_found")


@slow
@pytest.mark.parametrize(("name", "side"), [("asian that knocks out", "upper"), ("asian with drift", "lower")])
def test_no_shortfall_on_a_million_paths(service, name, side):
    checker = Checker(TRADES[name], Remote(service, TRADES[name]), side)
    checker.check_hedge(1_000_000)
    checker.check_model()
