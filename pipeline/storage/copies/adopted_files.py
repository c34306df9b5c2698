"""Checking a file that somebody else stored, against what its collection's manifest says of it."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

from pipeline.base.digests import digest_file
from pipeline.catalog.copies import Copy
from pipeline.connectors.targets.driver import Unreadable
from pipeline.connectors.targets.target import Absent, Cold, Content, Spare, Target, cause_of
from pipeline.errors import MunimentError
from pipeline.message import Message, sentences

Found = tuple[Literal["verified", "damaged", "missing", "cold", "unchecked"], str]
_ALGORITHMS = {"sha1": "SHA-1", "md5": "MD5"}
VERIFIED: Found = "verified", Message("adopted-read", "It was read, and has the checksum that the manifest lists.")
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
        return VERIFIED
    return "damaged", Message(
        "adopted-digest-differs",
        "Its {algorithm} is {found} instead of {expected}.",
        algorithm=_ALGORITHMS[algorithm],
        found=found,
        expected=expected,
    )


def are_as_listed(target: Target, copies: Sequence[Copy]) -> list[bool]:
    """Read several files in one call, and say of each whether it has the listed checksum. One that has none has not."""
    checksums = {copy.location: checksum for copy in copies if (checksum := listed_checksum(copy))}
    found = target.digests({key: algorithm for key, (algorithm, _) in checksums.items()})
    whole = {key for key, (_, digest) in checksums.items() if found.get(key) == digest}
    return [copy.location in whole for copy in copies]


def fetch_adopted(target: Target, copy: Copy, file: Path) -> tuple[Content, Spare | None]:
    """Download the bytes that the manifest lists: from the key or, failing that, from the spare that is returned too.

    Raises MunimentError if the target does not give them. Without a checksum no bytes can be proved, so none are taken.
    """
    if (checksum := listed_checksum(copy)) is None:
        raise MunimentError(NO_CHECKSUM)
    (algorithm, expected), faults = checksum, []
    for spare in _key_then_spares(target, copy):
        try:
            content = target.download(copy.location, file, spare)
        except Absent:
            faults.append("it is missing.")
        except (Cold, Unreadable) as error:
            faults.append(cause_of(error))
        else:
            if digest_file(file, [algorithm])[algorithm] == expected:
                return content, spare
            faults.append("it is damaged.")
    raise MunimentError(faults[0])


def _key_then_spares(target: Target, copy: Copy) -> Iterator[Spare | None]:
    yield None
    listed = copy.facts["listed"]
    yield from (spare for spare in target.spares(copy.location) if spare.size == listed.get("size", spare.size))


def _fault_in_listing(target: Target, copy: Copy) -> Found | None:
    if (there := target.stat(copy.location)) is None:
        return "missing", ABSENT
    if there.size == (expected := copy.facts["listed"].get("size", there.size)):
        return None
    return "damaged", Message(
        "copy-check-size-differs", "It has {size:,} bytes instead of {expected:,}.", size=there.size, expected=expected
    )
