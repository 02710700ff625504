"""Connections to the store. A URL may hold a password, so no message here repeats one."""

import time
from collections.abc import Iterable
from typing import Any
from urllib.parse import urlsplit

import redis
import redis.asyncio
from redis.backoff import NoBackoff
from redis.connection import AbstractConnection
from redis.retry import Retry

from worker.startup import StartupError

_TIMEOUTS: dict[str, Any] = {"socket_timeout": 10, "socket_connect_timeout": 3}
_PATIENCE_SECONDS = 2.0
_BAD_URL = (
    "The store's URL is not valid. Write redis://[:PASSWORD@]HOST[:PORT][/DB], rediss:// for TLS, "
    "or unix:///PATH, and percent-encode any of / ? # @ in the password."
)
_PIECE_BYTES = 1 << 18
# What may still be in buffers on the way when a write returns, and the slowest link that is given time to empty them.
_BUFFERED_BYTES, _SLOWEST_BYTES_A_SECOND = 8 << 20, 1 << 16


class _Patient(AbstractConnection):
    """Times out when a write stops moving, and not because it is long.

    A socket's timeout covers the whole of one `sendall`, and redis-py sends each value with one.
    """

    def send_packed_command(self, command: Iterable[bytes], check_health: bool = True) -> None:
        parts = [memoryview(part) for part in command]
        pieces = [part[at : at + _PIECE_BYTES] for part in parts for at in range(0, len(part), _PIECE_BYTES)]
        if self._sock is None:
            self.connect()
        if self._sock is not None and self.socket_timeout is not None:
            # It stays for the reply, which cannot come until the buffers have emptied.
            buffered = min(sum(map(len, parts)), _BUFFERED_BYTES)
            self._sock.settimeout(self.socket_timeout + buffered / _SLOWEST_BYTES_A_SECOND)
        super().send_packed_command(pieces, check_health)


def connect(url: str) -> redis.Redis:
    """A client that fails at once in an outage: each caller knows better whether to try again."""
    try:
        parts = urlsplit(url)
        # Part of a password with a bare / ? or # would be taken for the host or the port.
        if parts.scheme != "unix" and "@" in parts.path + parts.query + parts.fragment:
            raise StartupError(_BAD_URL)
        client = redis.Redis.from_url(url, retry=Retry(NoBackoff(), 0), **_TIMEOUTS)
        pool = client.connection_pool
        pool.connection_class = type(pool.connection_class.__name__, (_Patient, pool.connection_class), {})
        pool.connection_class(**pool.connection_kwargs)  # Refuses unknown options, without connecting.
    except (ValueError, TypeError, redis.RedisError):
        raise StartupError(_BAD_URL) from None
    if pool.connection_kwargs.get("decode_responses"):
        raise StartupError("The store holds binary data. Take decode_responses out of its URL.")
    return client


def connect_async(url: str) -> redis.asyncio.Redis:
    return redis.asyncio.Redis.from_url(url, **_TIMEOUTS)


def address(client: redis.Redis) -> str:
    options = client.connection_pool.connection_kwargs
    return options.get("path") or f"{options.get('host', 'localhost')}:{options.get('port', 6379)}"


def require_reachable(client: redis.Redis) -> None:
    """Returns once the store answers, waiting for as long as it is reading its data from disk."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            client.ping()
            return
        except redis.BusyLoadingError:
            pass
        except redis.AuthenticationError:
            raise StartupError(
                f"The store at {address(client)} refused the user name or password. Check its URL."
            ) from None
        except redis.RedisError as error:
            if time.monotonic() > deadline:
                raise StartupError(
                    f"Cannot reach the store at {address(client)}: {str(error).rstrip('.')}. "
                    "Check its URL and that it is running.",
                    exit_status=1,
                ) from None
        time.sleep(0.1)
