"""`motbounds serve`: the API in this process, with the workers and the embedded store as its children."""

import errno
import logging
import os
import signal
import socket
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from types import FrameType

import uvicorn

from app.api import create_app
from app.gate import MOST_HEADER_BYTES
from app.service import Service
from app.settings import Settings
from worker.connection import address, connect, require_reachable
from worker.durability import risks
from worker.embedded import embedded_store
from worker.startup import MISCONFIGURED, StartupError
from worker.supervisor import Child, stop

log = logging.getLogger(__name__)

_DRAIN_SECONDS = 5
# Longer than clients and proxies keep an idle connection, so that none is closed as a request sets out.
_KEEP_ALIVE_SECONDS = 75


def serve(settings: Settings) -> None:
    redis_url, data_dir = settings.redis_url, settings.data_dir
    os.environ.pop("MOTBOUNDS_API_KEYS", None)  # No child needs them.
    _on_stop_signals(_leave)
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(settings))
        stores = []
        if redis_url is None:
            redis_url, store = stack.enter_context(embedded_store(data_dir))
            stores.append(store)
            log.info("Keeping jobs and datasets in %s", data_dir)
        else:
            with connect(redis_url) as client:
                require_reachable(client)
                log.info("Keeping jobs and datasets in the store at %s", address(client))
                for risk in risks(client):
                    log.warning("%s", risk)
        crew = [_worker(number + 1, redis_url, settings.worker_options) for number in range(settings.workers)]
        stack.callback(stop, crew)
        # Callbacks run last first: no second signal may cut the stopping of children short.
        stack.callback(_on_stop_signals, signal.SIG_IGN)
        for worker in crew:
            worker.start()
        server = _Server(Service(redis_url, settings), stores, crew)
        _announce(listener)
        server.run(sockets=[listener])
    if server.misconfigured:
        raise StartupError("A worker cannot run with these settings. Its message is above.")
    log.info("Stopped")


class _Server(uvicorn.Server):
    def __init__(self, service: Service, stores: Sequence[Child], crew: Sequence[Child]) -> None:
        config = uvicorn.Config(
            create_app(service),
            log_config=None,
            access_log=False,
            http="h11",  # It bounds the size of headers, which arrive before any key is checked.
            h11_max_incomplete_event_size=MOST_HEADER_BYTES,
            timeout_graceful_shutdown=_DRAIN_SECONDS,
            timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        )
        super().__init__(config)
        self._service = service
        self._stores = stores
        self._crew = crew
        self.misconfigured = False

    async def on_tick(self, counter: int) -> bool:
        """Ten times a second, on the main thread, to which children are tethered."""
        self.misconfigured = any(worker.exit_status == MISCONFIGURED for worker in self._crew)
        if self.misconfigured or await super().on_tick(counter):
            self._service.endings.close()
            return True
        for child in (*self._stores, *self._crew):
            child.revive()
        return False

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Unlike uvicorn's, does not raise the signal again afterwards: children remain to be stopped."""
        self.should_exit = True


def _worker(number: int, redis_url: str, options: Sequence[str]) -> Child:
    # -P: no module in the working directory may be taken for one that a worker imports.
    command = [sys.executable, "-P", "-m", "motbounds", "worker", *options]
    return Child(f"worker {number}", command, {**os.environ, "MOTBOUNDS_REDIS_URL": redis_url})


def _listen(settings: Settings) -> socket.socket:
    host, port = settings.host, settings.port
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        # IPv4 first, for a name that has both. Only with `protocol` named does asyncio turn off Nagle's
        # algorithm, which would add 40 ms to a reply.
        family, kind, protocol, _, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        settings.check_exposure(str(place[0]))
        listener = socket.socket(family, kind, protocol)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(place)
        listener.listen()
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            message = f"Port {port} on {host} is already in use. Stop what uses it, or give another --port."
        else:
            message = f"Cannot listen on {host}, port {port}: {error}. Check --host and --port."
        raise StartupError(message) from None
    return listener


def _announce(listener: socket.socket) -> None:
    host, port = listener.getsockname()[:2]
    url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    log.info("Listening on %s (open it in a browser)", url)


def _leave(signum: int, frame: FrameType | None) -> None:
    _on_stop_signals(signal.SIG_IGN)
    sys.exit(0)


def _on_stop_signals(handler: "signal._HANDLER") -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler)
