"""The settings under which a store would lose jobs without a word."""

from contextlib import suppress
from typing import Any, cast

from redis import Redis, ResponseError

_UNKNOWN = (
    "The store does not show its settings, so it may lose jobs unnoticed. Check that it has appendonly yes, "
    "appendfsync always and maxmemory-policy noeviction, or allow this user the command INFO."
)


def risks(redis: Redis) -> list[str]:
    """A warning for each. INFO comes first, because hosted stores forbid CONFIG."""
    facts: dict[str, Any] = {}
    with suppress(ResponseError):
        facts = redis.info("memory") | redis.info("persistence")
    policy, has_log = facts.get("maxmemory_policy"), facts.get("aof_enabled")
    found = [_UNKNOWN] if policy is None or has_log is None else []
    if policy not in (None, "noeviction"):
        found.append(
            f"The store's maxmemory-policy is {policy}, so when it is full it may drop jobs, results and datasets. "
            "Set it to noeviction."
        )
    if has_log == 0:
        found.append(
            "The store has appendonly off, so a crash loses every job and dataset since its last snapshot, or all "
            "of them if it takes none. Set appendonly yes and appendfsync always."
        )
    elif has_log and (sync := _setting(redis, "appendfsync")) not in (None, "always"):
        found.append(f"The store's appendfsync is {sync}, so a crash can lose the latest jobs. Set it to always.")
    return found


def _setting(redis: Redis, name: str) -> str | None:
    with suppress(ResponseError):
        return cast(dict[str, str], redis.config_get(name)).get(name)
    return None
