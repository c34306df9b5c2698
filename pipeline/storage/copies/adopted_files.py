"""Checking a file that somebody else stored, against what its collection's manifest says of it."""

from pathlib import Path
from typing import Literal

from pipeline.base.digests import digest_file
from pipeline.catalog.copies import Copy
from pipeline.connectors.targets.driver import Unreadable
from pipeline.connectors.targets.target import Absent, Cold, Target, cause_of
from pipeline.message import Message, sentences

Found = tuple[Literal["verified", "damaged", "missing", "cold", "unchecked"], str]
_ALGORITHMS = {"sha1": "SHA-1", "md5": "MD5"}
_READ = Message("adopted-read", "It was read, and has the checksum that the manifest lists.")
ABSENT = Message("copy-check-absent", "It is not there.")
NO_CHECKSUM = Message(
    "adopted-no-checksum", "The manifest gives no checksum for it, so no copy of it can be verified or repaired."
)


def listed_checksum(copy: Copy) -> tuple[str, str] | None:
    """The algorithm and the digest that an adopted file is held to: its SHA-1 or, failing that, its MD5."""
    listed = copy.facts["listed"]
    return next(((name, listed[name]) for name in _ALGORITHMS if name in listed), None)


def verify_adopted(target: Target, copy: Copy) -> Found:
    """Read every byte, in one request if all is well. With no checksum, only the size is looked at."""
    if (checksum := listed_checksum(copy)) is None:
        state, detail = _fault_in_listing(target, copy) or ("unchecked", "")
        return state, sentences(detail, NO_CHECKSUM)
    algorithm, expected = checksum
    try:
        found = target.digest(copy.location, [algorithm])[algorithm]
    except Absent:
        return "missing", ABSENT
    except Unreadable as error:
        return "damaged", str(error)
    except Cold as cold:
        return _fault_in_listing(target, copy) or ("cold", cause_of(cold))
    if found == expected:
        return "verified", _READ
    return "damaged", Message(
        "adopted-digest-differs",
        "Its {algorithm} is {found} instead of {expected}.",
        algorithm=_ALGORITHMS[algorithm],
        found=found,
        expected=expected,
    )


def is_as_listed(copy: Copy, file: Path) -> bool:
    """Whether a local file is proved to hold an adopted file's bytes. Without a checksum, none is."""
    checksum = listed_checksum(copy)
    return checksum is not None and digest_file(file, [checksum[0]])[checksum[0]] == checksum[1]


def _fault_in_listing(target: Target, copy: Copy) -> Found | None:
    if (there := target.stat(copy.location)) is None:
        return "missing", ABSENT
    if there.size == (expected := copy.facts["listed"].get("size", there.size)):
        return None
    return "damaged", Message(
        "copy-check-size-differs", "It has {size:,} bytes instead of {expected:,}.", size=there.size, expected=expected
    )
