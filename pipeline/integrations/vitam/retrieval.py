"""Getting a package's objects back from VITAM, each verified against the digest that it was sent with."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pipeline.base import disk
from pipeline.base.digests import digest_file
from pipeline.base.names import NamePool, safe_name
from pipeline.base.parallel import Progress
from pipeline.base.plain_paths import plain_names
from pipeline.connectors.vitam import OnTape, Vitam
from pipeline.errors import MunimentError
from pipeline.integrations.vitam.holdings import accepted, is_held
from pipeline.model.file import File
from pipeline.model.file_facts import HELD_BY_VITAM
from pipeline.model.package_facts import HasFacts


class NotRetrieved(MunimentError):
    """VITAM does not give back what it was sent."""


class _Held(NamedTuple):
    unit: str
    version: str
    algorithm: str
    digest: str
    mtime_ns: int | None = None


@dataclass
class Retrieval:
    fetched: list[str] = field(default_factory=list)
    """The paths that are now in the destination, verified."""
    problems: list[str] = field(default_factory=list)
    never_sent: list[str] = field(default_factory=list)
    """Deposited files that only the AIP holds, such as those of `metadata/`."""


def fetch_file(vitam: Vitam, file: File, target: Path) -> None:
    """Write one file of a package to `target`, or nothing. Raises `NotRetrieved` or `Unavailable`."""
    if (held := _held(file)) is None:
        raise NotRetrieved(f"{file.path} is not archived in VITAM.")
    _fetch(vitam, held, target)


def fetch_package(
    vitam: Vitam, entries: Sequence[File], package: HasFacts, destination: Path, progress: Progress | None = None
) -> Retrieval:
    """Write all that was deposited and sent, under its original names. Overwrites nothing, and can be run again."""
    if not accepted(package):
        raise NotRetrieved("VITAM has archived nothing of this package.")
    result, wanted = Retrieval(), dict(_ready_made(package))
    present = {entry.id: entry for entry in entries if entry.origin != "generated" and not entry.removed}
    for entry in () if wanted else present.values():
        if entry.origin == "extracted" and entry.source_id in present:
            continue  # It comes back inside its container, as it was deposited.
        if entry.kind == "folder" and HELD_BY_VITAM in entry:
            (destination / _inside(entry.original_path)).mkdir(parents=True, exist_ok=True)
        elif entry.kind == "file" and (held := _held(entry)):
            path = _inside(entry.original_path)
            wanted[f"{path}.{entry.id}" if path in wanted else path] = held
        elif entry.kind == "file":
            result.never_sent.append(entry.original_path)
    for done, (path, held) in enumerate(wanted.items(), 1):
        try:
            if not os.path.lexists(target := destination / path):
                target.parent.mkdir(parents=True, exist_ok=True)
                _fetch(vitam, held, target)
            elif not target.is_file() or digest_file(target, [held.algorithm])[held.algorithm] != held.digest:
                raise NotRetrieved("Something else has that name in the destination, and was left as it is.")
            result.fetched.append(path)
        except (NotRetrieved, OnTape) as error:
            result.problems.append(f"{path}: {error}")
        except OSError as error:
            result.problems.append(f"{path}: It cannot be written: {error.strerror}.")
        if progress:
            progress(done, len(wanted))
    return result


def _held(file: File) -> _Held | None:
    """Where VITAM holds the file with the bytes that it has now, if it does."""
    noted = file[HELD_BY_VITAM]
    if noted is None or not is_held(file):
        return None
    return _Held(noted["unit"], noted["version"], "sha256", noted["sha256"], file.mtime_ns)


def _ready_made(package: HasFacts) -> Iterator[tuple[str, _Held]]:
    """The objects of a ready-made SIP, each under a free name. They have no folder."""
    names = NamePool()
    for item in (item for reply in accepted(package) for item in reply["objects"]):
        name = names.claim(safe_name(item["name"] or item["uri"].rpartition("/")[2]))
        yield name, _Held(item["unit"], item["version"], item["algorithm"].lower().replace("-", ""), item["digest"])


def _inside(path: str) -> str:
    """The path, made to stay inside the destination: one that came out of a container may point outside."""
    return "/".join(plain_names(path)) or "_"


def _fetch(vitam: Vitam, held: _Held, target: Path) -> None:
    if not held.unit:
        raise NotRetrieved(
            "VITAM holds it, but left its unit out of a reply that was too long, so it cannot be asked for. "
            "Take it from the AIP with `muniment get`, or search for it in VITAM."
        )
    digest = hashlib.new(held.algorithm, usedforsecurity=False)
    with disk.atomic_write(target) as stream:

        def write(block: bytes) -> None:
            digest.update(block)
            stream.write(block)

        if not vitam.fetch_object(held.unit, held.version, write):
            raise NotRetrieved(f"VITAM shows no {held.version} in the unit {held.unit} under this access contract.")
        if digest.hexdigest() != held.digest:
            raise NotRetrieved(
                f"The {held.version} of the unit {held.unit} differs from what was sent. It was not kept."
            )
    if held.mtime_ns is not None:
        os.utime(target, ns=(held.mtime_ns, held.mtime_ns))
