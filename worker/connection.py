"""Connections to the store. A URL may hold a password, so no message here repeats one."""

import time
from typing import Any
from urllib.parse import urlsplit

import redis
import redis.asyncio
from redis.backoff import NoBackoff
from redis.retry import Retry

from worker.startup import StartupError

_TIMEOUTS: dict[str, Any] = {"socket_timeout": 10, "socket_connect_timeout": 3}
_PATIENCE_SECONDS = 2.0
_BAD_URL = (
    "The store's URL is not valid. Write redis://[:PASSWORD@]HOST[:PORT][/DB], rediss:// for TLS, "
    "or unix:///PATH, and percent-encode any of / ? # @ in the password."
)


def connect(url: str) -> redis.Redis:
    """A client that fails at once in an outage: each caller knows better whether to try again."""
    try:
        parts = urlsplit(url)
        # Part of a password with a bare / ? or # would be taken for the host or the port.
        if parts.scheme != "unix" and "@" in parts.path + parts.query + parts.fragment:
            raise StartupError(_BAD_URL)
        client = redis.Redis.from_url(url, retry=Retry(NoBackoff(), 0), **_TIMEOUTS)
        pool = client.connection_pool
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
