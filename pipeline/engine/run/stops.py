"""Stops: the watched directories where a package waits for people. They hand it back by moving it into an exit."""

import errno
import glob
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from pipeline.base import disk
from pipeline.base.ids import ID_PATTERN
from pipeline.catalog.packages import PackageRecord
from pipeline.engine.step.journal import read_journal
from pipeline.engine.step.lease import Lease
from pipeline.errors import Unavailable
from pipeline.message import Message
from pipeline.site import Site

APPROVAL, QUARANTINE = "approval", "quarantine"
VERDICTS = {"retry": "retried", "release": "released", "approved": "approved", "rejected": "rejected"}
"""What a move into each exit says."""

_EXITS = {"failed": ("retry",), QUARANTINE: ("release",), APPROVAL: ("approved", "rejected")}
_ID = re.compile(ID_PATTERN)


def exits_of(location: str | None) -> tuple[str, ...]:
    """The folders that a person may move a package into. Empty unless this location is a stop."""
    return _EXITS.get((location or "").partition("/")[0], ())


def exit_folders(site: Site) -> Iterator[Path]:
    for stop in (site.watched / "failed", site.watched / QUARANTINE, *site.watched.glob(f"{APPROVAL}/*/")):
        yield from (stop / name for name in exits_of(str(stop.relative_to(site.watched))))


def folder_of(site: Site, record: PackageRecord) -> Path:
    return site.watched / str(record.location) / record.folder


def identify(folder: Path) -> str | None:
    """The id of the package in a folder, even if a person has renamed it."""
    return str(read_journal(folder).get("id") or "") or id_in_name(folder.name)


def id_in_name(name: str) -> str | None:
    """The id in a folder's name. Of several it is the last: a deposit may itself be named after another package."""
    named = _ID.findall(name)
    return named[-1] if named else None


def make_location(site: Site, location: str) -> None:
    for name in exits_of(location) or ("",):
        if not (site.watched / location / name).is_dir():
            disk.make_folders(site.watched / location / name)


def find(site: Site, record: PackageRecord) -> Path | None:
    """The package's folder, unless a person has taken it to an exit or out of the engine's reach."""
    target = folder_of(site, record)
    for place in (target, *([site.watched / record.moved_from] if record.moved_from else [])):
        if disk.is_real_folder(place):
            return place
    # Renames between steps are not synced, so a power cut can undo some. And people rename and misplace folders.
    candidates = (*site.watched.glob("steps/[!.]*/*/*"), *target.parent.glob("*"))
    return next((path for path in candidates if disk.is_real_folder(path) and identify(path) == record.id), None)


def in_an_exit(site: Site, record: PackageRecord) -> bool:
    exits = (site.watched / str(record.location) / name for name in exits_of(record.location))
    return any(identify(path) == record.id for folder in exits for path in folder.glob("*") if path.is_dir())


def complete_move(lease: Lease) -> bool:
    """Carry out the move that the record announces, unless it has happened. False if the folder is nowhere."""
    site, record = lease.site, lease.record
    target = folder_of(site, record)
    source = site.watched / record.moved_from if record.moved_from else None
    if source is not None and source.is_file() and not source.is_symlink():
        disk.make_folders(target)
        if not any(target.iterdir()):
            source.rename(target / source.name)
            disk.sync_many([source.parent, target])
        return True
    if (found := find(site, record)) is None:
        return False
    if found != target:
        lease.confirm()
        make_location(site, str(record.location))
        _rename(source := found, target)
    # Also if it lay there already: whoever moved it may have been killed before the sync.
    if source and not (_is_at_a_step(site, source) and _is_at_a_step(site, target)):
        disk.sync_many([folder for folder in (source.parent, target.parent) if folder.is_dir()])
    return True


def _is_at_a_step(site: Site, folder: Path) -> bool:
    """Whether `find` would come upon it there. Not so in `steps/.incoming/`, whose leftovers are deleted."""
    top, inner, *_ = folder.relative_to(site.watched).parts
    return top == "steps" and not inner.startswith(".")


def _rename(source: Path, target: Path) -> None:
    try:
        source.rename(target)
    except OSError as error:
        if error.errno == errno.EXDEV:
            raise Unavailable(
                Message(
                    "two-file-systems",
                    "{source} and {target} must be on one file system.",
                    source=source.parent,
                    target=target.parent,
                )
            ) from error
        raise


def write_companion_files(site: Site, location: str, folder: str, companions: Mapping[str, str]) -> None:
    """Write texts beside a package's folder, each as `<folder>.<name>`."""
    make_location(site, location)
    for name, text in companions.items():
        disk.write_text(site.watched / location / f"{folder}.{name}", text)


def companion_files_of(site: Site, location: str, folder: str) -> list[Path]:
    """A package's companion files: those at the stop, and any that a person moved into an exit with it."""
    places = (site.watched / location / name for name in ("", *exits_of(location)))
    return [
        companion for place in places for companion in place.glob(f"{glob.escape(folder)}.*") if companion.is_file()
    ]
