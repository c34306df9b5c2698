"""Changing the files of a waiting or failed package for someone who has no mount.

The change is the one that a person would make in the folder, and the engine records it in the same way: by comparing
the package with its inventory when it is handed back. What is removed or replaced is set aside inside the package, so
that it can be put back until then, and a rejected package is still whole.
"""

import json
import os
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

from sqlalchemy import Engine

from pipeline.base import disk
from pipeline.base.ids import new_id
from pipeline.base.names import MAX_BYTES
from pipeline.catalog.packages import PackageRecord
from pipeline.catalog.runs import runs_of
from pipeline.engine.run import stops
from pipeline.engine.run.decisions import NotPossible, holding, require_in_place
from pipeline.engine.run.transition import finish_plan
from pipeline.engine.step.private_folder import secure_private_folder
from pipeline.errors import UsageError
from pipeline.model.file import PRIVATE
from pipeline.site import Site


class Edit(NamedTuple):
    id: str
    action: Literal["removed", "replaced", "added"]
    path: str
    by: str


def is_editable(record: PackageRecord) -> bool:
    return bool(stops.exits_of(record.location)) and record.location != stops.QUARANTINE


def plain_path(path: str) -> str:
    parts = path.split("/")
    if "\0" in path or any(part in ("", ".", "..") for part in parts):
        raise UsageError(f"'{path}' is not a path inside the package. Write it like objects/letters/1921.txt")
    if any(len(part.encode("utf-8", "replace")) > MAX_BYTES for part in parts):
        raise UsageError(f"A name in '{path}' is longer than {MAX_BYTES} bytes. Shorten it.")
    return path


def locate(folder: Path, path: str) -> Path:
    """A path of the package on disk. It leads through no link, and not into the engine's own folder."""
    parts = plain_path(path).split("/")
    if parts[0].lower() == PRIVATE:
        raise UsageError(f"{PRIVATE}/ is Muniment's own folder. Choose another.")
    for depth in range(1, len(parts)):
        parent = folder.joinpath(*parts[:depth])
        if os.path.lexists(parent) and not stat.S_ISDIR(parent.lstat().st_mode):
            raise UsageError(f"{'/'.join(parts[:depth])} is a file or a link, not a folder. Choose another path.")
    return folder / path


def pending_edits(site: Site, catalog: Engine, record: PackageRecord) -> list[Edit]:
    """Those made since the package came to where it lies, oldest first."""
    return _read_edits(_shelf(site, catalog, record)) if is_editable(record) else []


def _shelf(site: Site, catalog: Engine, record: PackageRecord) -> Path:
    # Every decision adds a run, so their number tells one stay at a stop from the next.
    return stops.folder_of(site, record) / PRIVATE / "set-aside" / str(len(runs_of(catalog, record.id)))


def _read_edits(shelf: Path) -> list[Edit]:
    try:
        return [Edit(*values) for values in json.loads((shelf / "edits.json").read_bytes())]
    except (OSError, ValueError, TypeError):
        return []


class Editor:
    """Each edit is listed before it is made, so that nothing is ever set aside without a trace."""

    def __init__(self, folder: Path, shelf: Path, by: str) -> None:
        self.folder, self._shelf, self._by = folder, shelf, by

    def remove(self, paths: Iterable[str]) -> None:
        """Files, or folders with all that is in them."""
        chosen = set(paths)
        outermost = [path for path in sorted(chosen) if not chosen.intersection(map(str, Path(path).parents))]
        for path in outermost:
            if not os.path.lexists(locate(self.folder, path)):
                raise NotPossible(f"{path} is not in the package, so nothing was removed. Look at its files again.")
        edits = [Edit(new_id(), "removed", path, self._by) for path in outermost]
        self._list([*_read_edits(self._shelf), *edits])
        for edit in edits:
            (self.folder / edit.path).rename(self._shelf / edit.id)
        disk.sync_many({self._shelf, *((self.folder / edit.path).parent for edit in edits)})

    def put(self, sources: Mapping[str, Path]) -> None:
        """By path, files to move in from the watched file system, each in place of any file that is there."""
        edits = []
        for path in sources:
            if (target := locate(self.folder, path)).is_dir() and not target.is_symlink():
                raise UsageError(f"{path} is a folder, so nothing was added. Give the file another name.")
            edits.append(Edit(new_id(), "replaced" if os.path.lexists(target) else "added", path, self._by))
        disk.sync_many(list(sources.values()))
        self._list([*_read_edits(self._shelf), *edits])
        for edit in edits:
            target = self.folder / edit.path
            self._make(target.parent)
            sources[edit.path].chmod(target.parent.stat().st_mode & 0o666)  # Those who may edit the folder may edit it.
            if edit.action == "replaced":
                target.rename(self._shelf / edit.id)
            sources[edit.path].rename(target)
        disk.sync_many({self._shelf, *((self.folder / path).parent for path in sources)})

    def undo(self, edit_id: str) -> Edit:
        edits = _read_edits(self._shelf)
        place = next((place for place, edit in enumerate(edits) if edit.id == edit_id), None)
        if place is None:
            raise NotPossible("That change is no longer pending. Look at the package's files again.")
        edit = edits.pop(place)
        for later in edits[place:]:
            if Path(later.path).is_relative_to(edit.path) or Path(edit.path).is_relative_to(later.path):
                raise NotPossible(f"{later.path} was {later.action} afterwards. Undo that first.")
        target, kept = locate(self.folder, edit.path), self._shelf / plain_path(edit.id)
        if edit.action == "added" or os.path.lexists(kept):
            if os.path.lexists(target):
                if edit.action == "removed":
                    raise NotPossible(f"Somebody has put another {edit.path} in the package. Remove that first.")
                target.rename(self._shelf / new_id())
            if edit.action != "added":
                self._make(target.parent)
                kept.rename(target)
                disk.sync(target.parent)
        self._list(edits)
        return edit

    def _make(self, inside: Path) -> None:
        """Never the package's own folder, which a person may have moved away this instant."""
        folder = self.folder
        for name in inside.relative_to(self.folder).parts:
            if not (folder := folder / name).is_dir():
                folder.mkdir()
                disk.sync(folder.parent)

    def _list(self, edits: list[Edit]) -> None:
        self._make(self._shelf)
        disk.write_text(self._shelf / "edits.json", json.dumps(edits, indent=1))


@contextmanager
def editing(site: Site, catalog: Engine, package_id: str, by: str) -> Iterator[Editor]:
    """Keeps the engine and other people off the package, and has the changes credited to `by`."""
    with holding(site, catalog, package_id) as lease:
        record = lease.record
        if not is_editable(record):
            raise NotPossible(
                f"The files of {record.name} cannot be changed: it is {record.state}, at the step {record.step}. "
                "They can while it waits at a gate or has failed."
            )
        folder, shelf = stops.folder_of(site, record), _shelf(site, catalog, record)
        require_in_place(record.name, folder)
        secure_private_folder(lease, folder)
        finish_plan(lease, folder)

        def credit(*names: str) -> None:
            editors = dict.fromkeys([*(edit.by for edit in _read_edits(shelf)), *names])
            lease.save(routing=replace(record.routing, editor=" and ".join(editors)))

        credit(by)
        try:
            yield Editor(folder, shelf, by)
        except FileNotFoundError:
            raise NotPossible(f"Somebody moved {record.name} or its files just now. Look at it again.") from None
        finally:
            if folder.is_dir():
                credit()
