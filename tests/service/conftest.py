import pytest

from tests.harness import running_service
from tests.service.support import QUICK, SLOW, solve, submit, until_solving


@pytest.fixture(scope="session")
def service():
    """One worker, so that a running job keeps the next one queued."""
    with running_service() as client:
        yield client


@pytest.fixture(scope="session")
def solved(service):
    return solve(service, QUICK)


@pytest.fixture
def busy(service):
    """A job that occupies the service's worker until it is cancelled."""
    job = submit(service, SLOW)
    yield until_solving(service, job)
    service.post(f"/v1/jobs/{job['id']}/cancel")
