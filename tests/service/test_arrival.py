"""What a request meets as it arrives: the limit on its headers, and the warnings that its job carries at once."""

import socket
import time

import pytest

from motbounds.client import Client
from tests.service.support import QUICK, current, finished, submit

RESCALED = {**QUICK, "marginals": [{**QUICK["marginals"][0], "weights": [3, 3]}, QUICK["marginals"][1]]}


def status_of(service, kibibytes, packet):
    head = b"GET /healthz HTTP/1.1\r\nHost: here\r\nX-Padding: " + b"x" * (1024 * kibibytes) + b"\r\n\r\n"
    with socket.create_connection((service.base_url.host, service.base_url.port), timeout=60) as link:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for start in range(0, len(head), packet):
            link.sendall(head[start : start + packet])
            time.sleep(0.01)
        return int(link.recv(100).split()[1])


@pytest.mark.parametrize("packet", [4096, 2**20])
def test_the_limit_on_headers_does_not_depend_on_their_packets(service, packet):
    assert status_of(service, 63, packet) == 200
    assert status_of(service, 64, packet) in (400, 413)


def test_a_job_has_its_warnings_while_it_waits_and_keeps_them(service, busy):
    job, doomed = submit(service, RESCALED), submit(service, RESCALED)
    assert job["status"] == "queued" and len(job["warnings"]) == 1 and "weights" in job["warnings"][0]
    assert busy["warnings"] == []
    with Client(service.url, trust_env=False) as client:
        assert client.cancel(doomed["id"]).warnings == job["warnings"]
        client.cancel(busy["id"])
    assert finished(service, job)["warnings"] == current(service, job)["result"]["warnings"] == job["warnings"]


def test_a_job_of_a_batch_gets_its_warnings_with_its_result(service):
    (id,) = service.post("/v1/batches", json={"requests": [RESCALED]}).json()["jobs"]
    job = finished(service, {"id": id})
    assert job["warnings"] == job["result"]["warnings"] != []
