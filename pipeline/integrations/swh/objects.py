"""Software Heritage's objects: their names, their ids, and the keys under which the lookup holds them."""

import re
from hashlib import sha1
from typing import NamedTuple

from pipeline.catalog.swh import TOMBSTONE
from pipeline.errors import UsageError

GIT_WORDS = {"cnt": b"blob", "dir": b"tree", "rev": b"commit", "rel": b"tag", "snp": b"snapshot"}
KINDS_BY_WORD = {word: kind for kind, word in GIT_WORDS.items()}
HASHED_WORDS = GIT_WORDS | {"emd": b"raw_extrinsic_metadata", "extid": b"extid"}
"""The word in the header under which each kind of body is hashed. An origin's has no header."""
VERIFIED, UNVERIFIED, TOMBSTONED = "verified", "unverified", "tombstone"
PACK_NAME = re.compile(r"swh-pack-\d{8}T\d{6}Z-[0-9a-f]{6}", re.ASCII)
"""It is the title of the pack's unit, by which the packs of every release are found in VITAM."""
MOST_OBJECTS, PACK_BYTES, INDEX_BYTES = 100_000, 2 * 10**9, 32 * 10**6
"""The limits for a pack from outside. No setting lets `swh pack` pass them."""
Entries = list[tuple[bytes, int]]
"""The lookup key and the position of each object in a pack."""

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
    "swh:1:emd": 11,
    "extid": 12,
    "metadata_authority": 13,
    "metadata_fetcher": 14,
    "raw_extrinsic_metadata": 15,
}
_ONLY_TOMBSTONES = ("sha1", "raw_extrinsic_metadata")
_FLAGS = {VERIFIED: 0, UNVERIFIED: 0x40, TOMBSTONED: TOMBSTONE}
_FIRST_BYTES = {
    (kind, status): bytes([code | flag]) for kind, code in _CODES.items() for status, flag in _FLAGS.items()
}
_MEANINGS = {first[0]: meaning for meaning, first in _FIRST_BYTES.items()}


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


class DamagedPack(Exception):
    pass


def lookup_key(name: str, status: str) -> bytes:
    return _FIRST_BYTES[name[:-41], status] + bytes.fromhex(name[-40:])


def name_in(key: bytes) -> str:
    return f"{_MEANINGS[key[0]][0]}:{key[1:].hex()}"


def status_in(key: bytes) -> str:
    return _MEANINGS[key[0]][1]


def kind_of(name: str) -> str:
    """Such as `cnt` for a SWHID, and `extid` or `origin_visit` for another name."""
    return name[:-41].removeprefix("swh:1:")


def name_for(kind: str, digest: str) -> str:
    return f"{kind}:{digest}" if kind in _CODES else f"swh:1:{kind}:{digest}"


def swhid_of(kind: str, body: bytes) -> str:
    digest = sha1(b"" if kind == "ori" else b"%s %d\0" % (HASHED_WORDS[kind], len(body)), usedforsecurity=False)
    digest.update(body)
    return name_for(kind, digest.hexdigest())


def sha1_hex(data: bytes) -> str:
    return sha1(data, usedforsecurity=False).hexdigest()


def git_form(kind: str, body: bytes) -> bytes:
    """The body under the header that git writes."""
    return b"%s %d\0%s" % (GIT_WORDS[kind], len(body), body)


def parse_swhid(text: str) -> str:
    """The core of a SWHID, without its qualifiers; or the name of an object that has no SWHID."""
    core = text.strip().partition(";")[0].lower()
    if not re.fullmatch(r".+:[0-9a-f]{40}", core) or core[:-41] not in _CODES or core[:-41] in _ONLY_TOMBSTONES:
        raise UsageError(f"'{text}' is not a SWHID. One looks like swh:1:cnt:{'0123456789' * 4}")
    return core
