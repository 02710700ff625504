"""Who is asking: the owner behind an API key, or behind the cookie that a browser got for one."""

import hashlib
import hmac
import time
from collections.abc import Sequence

from worker.records import ANONYMOUS

OPEN_PATHS = ("/healthz", "/readyz")
COOKIE = "motbounds_session"
SESSION_SECONDS = 12 * 3600


def owner_of(key: str) -> str:
    """What the store and the log call a key. It is part of the stored format."""
    return hashlib.sha256(b"motbounds owner:" + key.encode(errors="replace")).hexdigest()[:32]


class Keyring:
    """With no keys it is not locked, and everyone is one anonymous owner."""

    def __init__(self, keys: Sequence[str]) -> None:
        self._keys = {owner_of(key): key for key in keys}
        self.is_locked = bool(keys)
        self.owners = list(self._keys) or [ANONYMOUS]

    def by_key(self, key: str) -> str | None:
        # Hashes are compared, so the time taken says nothing of a key.
        owner = owner_of(key)
        return owner if owner in self._keys else None

    def session(self, owner: str, seconds: int = SESSION_SECONDS) -> str:
        """A cookie's value. It is signed with the owner's key, so it ends when that key is withdrawn."""
        claim = f"{owner}.{int(time.time()) + seconds}"
        return f"{claim}.{self._signature(owner, claim)}"

    def by_session(self, cookie: str) -> str | None:
        claim, _, signature = cookie.rpartition(".")
        owner, _, expiry = claim.partition(".")
        if owner in self._keys and cookie.isascii() and hmac.compare_digest(signature, self._signature(owner, claim)):
            return owner if int(expiry) > time.time() else None
        return None

    def _signature(self, owner: str, claim: str) -> str:
        return hmac.new(self._keys[owner].encode(), f"session:{claim}".encode(), "sha256").hexdigest()
