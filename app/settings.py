"""How `motbounds serve` is set up."""

import ipaddress
import logging
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from worker.startup import StartupError

log = logging.getLogger(__name__)

MAX_QUEUED = 100_000
RETENTION_DAYS = 30.0

_SHORT_KEY = 16


@dataclass(frozen=True)
class Settings:
    host: str
    port: int
    data_dir: Path
    workers: int
    worker_options: Sequence[str] = ()
    redis_url: str | None = field(default=None, repr=False)
    api_keys: Sequence[str] = field(default=(), repr=False)
    allow_anonymous: bool = False
    retention_days: float = RETENTION_DAYS
    max_queued: int = MAX_QUEUED

    def __post_init__(self) -> None:
        if not self.retention_days < float("inf"):
            raise StartupError("--retention-days must be a finite number. Give 0 to keep records for ever.")

    def check_exposure(self, address: str) -> None:
        """Refuses to serve anyone who can reach an address beyond loopback, unless told to."""
        if any(len(key) < _SHORT_KEY for key in self.api_keys):
            log.warning("An API key has under %d characters, and could be guessed", _SHORT_KEY)
        if self.api_keys or ipaddress.ip_address(address).is_loopback:
            return
        if not self.allow_anonymous:
            raise StartupError(
                f"Without API keys, whoever reaches {self.host} could read and delete every job. Set "
                "MOTBOUNDS_API_KEYS, or give --allow-anonymous if something else guards this port."
            )
        log.warning("There are no API keys: whoever reaches this port can read and delete every job")


def api_keys() -> list[str]:
    """They have no option, because other users can read a command line."""
    text = os.environ.get("MOTBOUNDS_API_KEYS", "")
    keys = [key.strip() for key in text.split(",") if key.strip()]
    if text and not (keys and all(re.fullmatch(r"[!-~]+", key) for key in keys)):
        raise StartupError(
            "MOTBOUNDS_API_KEYS must hold keys separated by commas, each of ASCII characters with no space. "
            "Make one with: openssl rand -hex 24"
        )
    return keys
