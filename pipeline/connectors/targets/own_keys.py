"""The keys that Muniment uses for itself in a target, beside the replicas."""

import hashlib
import os
import time

from pipeline.base import disk

SET_ASIDE = ".set-aside"


def aside_key(key: str) -> str:
    name = key.rpartition("/")[2].encode()[-200:].decode(errors="ignore")
    return f"{SET_ASIDE}/{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{os.urandom(3).hex()}-{name}"


def partial_prefix(key: str) -> str:
    """How the temporary names for this key begin, so that a later try finds what a killed one left."""
    return f".muniment-{hashlib.sha256(key.encode()).hexdigest()[:16]}-"


def partial_key(key: str) -> str:
    folder, slash, _ = key.rpartition("/")
    return f"{folder}{slash}{partial_prefix(key)}{os.urandom(4).hex()}{disk.PARTIAL}"


def is_temporary(key: str) -> bool:
    """Whether it is a marker, a probe or the name of an upload that is not verified yet."""
    name = key.rpartition("/")[2]
    return key.startswith(".muniment-") or (name.startswith(".muniment-") and name.endswith(disk.PARTIAL))


def is_ours(key: str) -> bool:
    """Whether it is temporary or a copy set aside, and so no replica."""
    return is_temporary(key) or key.startswith(f"{SET_ASIDE}/")
