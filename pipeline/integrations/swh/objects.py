"""Software Heritage's objects: their names, their ids, and the keys under which the lookup holds them."""

import re
from hashlib import sha1
from typing import NamedTuple

from pipeline.catalog.swh import TOMBSTONE
from pipeline.errors import UsageError

GIT_WORDS = {"cnt": b"blob", "dir": b"tree", "rev": b"commit", "rel": b"tag", "snp": b"snapshot"}
KINDS_BY_WORD = {word: kind for kind, word in GIT_WORDS.items()}
VERIFIED, UNVERIFIED, TOMBSTONED = "verified", "unverified", "tombstone"

# These numbers are stored in the catalog: add to them, and never change one.
_CODES = {
    "swh:1:cnt": 1,
    "swh:1:dir": 2,
    "swh:1:rev": 3,
    "swh:1:rel": 4,
    "swh:1:snp": 5,
    "swh:1:ori": 6,
    "origin_visit": 7,
    "origin_visit_status": 8,
    "skipped_content": 9,
    "sha1": 10,
}
_FLAGS = {VERIFIED: 0, UNVERIFIED: 0x40, TOMBSTONED: TOMBSTONE}
_FIRST_BYTES = {
    (kind, status): bytes([code | flag]) for kind, code in _CODES.items() for status, flag in _FLAGS.items()
}


class PackRow(NamedTuple):
    """One object in a pack. `FORMAT.txt` describes the fields."""

    name: str
    status: str
    body: bytes
    key: bytes | None = None
    message: bytes | None = None
    checksum: str | None = None


class Unusable(Exception):
    """An object that cannot be archived. It is set aside with this reason, and blocks nothing."""


def lookup_key(name: str, status: str) -> bytes:
    return _FIRST_BYTES[name[:-41], status] + bytes.fromhex(name[-40:])


def swhid_of(kind: str, body: bytes) -> str:
    digest = sha1(b"" if kind == "ori" else b"%s %d\0" % (GIT_WORDS[kind], len(body)), usedforsecurity=False)
    digest.update(body)
    return f"swh:1:{kind}:{digest.hexdigest()}"


def sha1_hex(data: bytes) -> str:
    return sha1(data, usedforsecurity=False).hexdigest()


def git_form(kind: str, body: bytes) -> bytes:
    """The body under the header that git writes."""
    return b"%s %d\0%s" % (GIT_WORDS[kind], len(body), body)


def parse_swhid(text: str) -> str:
    """The core of a SWHID, without its qualifiers."""
    core = text.strip().partition(";")[0].lower()
    if not re.fullmatch(r"swh:1:(cnt|dir|rev|rel|snp|ori):[0-9a-f]{40}", core):
        raise UsageError(f"'{text}' is not a SWHID. One looks like swh:1:cnt:{'0123456789' * 4}")
    return core
