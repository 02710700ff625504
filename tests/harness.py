"""A real `motbounds serve`, for tests and benchmarks.

with running_service() as client:
    job = client.post("/v1/bounds", params={"wait": 60}, json=request).json()
"""

import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import httpx

MOTBOUNDS = [sys.executable, "-P", "-m", "app"]
PATIENCE_SECONDS = 90
STARTING_SECONDS = 300  # A worker imports torch before it is ready, which a busy machine slows many times over.


class ServiceClient(httpx.Client):
    """An httpx client that also has the service's `process`, `url` and `log()`."""

    def __init__(self, url, process, log):
        super().__init__(base_url=url, timeout=600, trust_env=False)
        self.url, self.process, self.log = url, process, log


@contextmanager
def running_service(*options, workers=1, data_dir=None, env=None, command=MOTBOUNDS, cwd=None):
    """Serves on a free loopback port and yields a `ServiceClient` once it is ready.

    `options` go to `serve`, and `command` may name another installation's `motbounds`. The data directory
    and the working directory are temporary ones unless given.
    """
    with tempfile.TemporaryDirectory() as scratch:
        arguments = [
            "serve",
            "--port",
            "0",
            "--workers",
            workers,
            "--data-dir",
            data_dir or scratch,
            *options,
        ]
        with running([*command, *arguments], env=env, cwd=cwd or scratch) as (process, log):

            def while_alive(look):
                assert process.poll() is None, f"serve ended with status {process.returncode}:\n{log()}"
                return look()

            url = until(lambda: while_alive(lambda: re.search(r"Listening on (\S+)", log())))[1]
            with ServiceClient(url, process, log) as client:
                route = "/readyz" if workers else "/healthz"
                until(lambda: while_alive(lambda: client.get(route).is_success), STARTING_SECONDS)
                yield client


@contextmanager
def redis_server(port, directory, password):
    """The system's Redis on a loopback port, persisting in `directory`. Yields its process."""
    settings = ["--bind", "127.0.0.1", "--port", port, "--requirepass", password]
    settings += ["--appendonly", "yes", "--appendfsync", "always", "--save", ""]
    with running(["redis-server", *settings], cwd=directory) as (process, log):
        until(lambda: "Ready to accept connections" in log())
        yield process


def unused_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def running(command, env=None, cwd=None):
    """Yields a process and a function that returns its output so far, and stops it afterwards."""
    with tempfile.TemporaryDirectory() as scratch:
        log = Path(scratch, "log")
        with log.open("wb") as output:
            process = subprocess.Popen(
                list(map(str, command)),
                env=environment(env),
                cwd=cwd,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
            )
        try:
            yield process, lambda: log.read_text(errors="replace")
        finally:
            process.terminate()
            try:
                process.wait(40)
            finally:
                process.kill()


def environment(extra=None):
    """This process's variables and `extra`, without the settings of whoever runs the tests."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("MOTBOUNDS_")}
    return {**inherited, **(extra or {})}


def until(look, seconds=PATIENCE_SECONDS):
    """The first true thing that `look` returns."""
    deadline = time.monotonic() + seconds
    while not (found := look()):
        assert time.monotonic() < deadline, f"Still not so after {seconds} s"
        time.sleep(0.05)
    return found
