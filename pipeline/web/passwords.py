"""Setting and checking passwords, and limiting wrong guesses."""

import threading
import time
import unicodedata
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError
from sqlalchemy import Engine

from pipeline.catalog import accounts
from pipeline.catalog.accounts import Account
from pipeline.errors import MunimentError, UsageError

SHORTEST, LONGEST = 12, 1024
PAUSE_SECONDS = 15 * 60
TRIES, TRIES_IN_ALL = 5, 30
_HASHER = PasswordHasher()
_HASHING = threading.Semaphore(2)  # Each hash takes 64 MiB.


class TooManyAttempts(MunimentError):
    pass


def hash_password(password: str) -> str:
    if not SHORTEST <= len(password) <= LONGEST:
        raise UsageError(f"A password needs from {SHORTEST} to {LONGEST} characters. A few words make a good one.")
    with _HASHING:
        return _HASHER.hash(_as_bytes(password))


def _as_bytes(password: str) -> bytes:
    """A password in one normal form, since keyboards differ in how they compose an accent."""
    return unicodedata.normalize("NFKC", password).encode("utf-8", "surrogatepass")


@cache
def _decoy() -> str:
    return _HASHER.hash("decoy")


def _matches(account: Account | None, password: str) -> bool:
    """Whether the password is right. It takes as long for a name that has no account."""
    known = account.password_hash if account else None
    try:
        with _HASHING:
            return _HASHER.verify(known or _decoy(), _as_bytes(password)) and known is not None
    except (VerificationError, InvalidHashError):
        return False


class Attempts:
    """A few tries for a name from one address; some more for a name in all, and for an address in all."""

    def __init__(self) -> None:
        self._failed: list[tuple[float, str, str]] = []
        self._lock = threading.Lock()

    def check(self, catalog: Engine, name: str, password: str, client: str) -> Account | None:
        name = name.strip().lower()[:100]
        with self._lock:
            now = time.monotonic()
            self._failed = [failure for failure in self._failed if failure[0] > now - PAUSE_SECONDS]
            by_name = [place for _, who, place in self._failed if who == name]
            by_client = sum(place == client for _, _, place in self._failed)
            if by_name.count(client) >= TRIES or max(len(by_name), by_client) >= TRIES_IN_ALL:
                raise TooManyAttempts(f"Too many wrong passwords. Try again in {PAUSE_SECONDS // 60} minutes.")
            self._failed.append((now, name, client))  # Before the check, so that tries at one moment count too.
        account = accounts.find(catalog, name)
        if not _matches(account, password):
            return None
        self.forgive(name, client)
        return account

    def forgive(self, name: str, client: str) -> None:
        with self._lock:
            self._failed = [failure for failure in self._failed if failure[1:] != (name, client)]
