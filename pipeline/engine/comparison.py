"""Taking a package's inventory on arrival, and bringing it up to date after a person or a program had the package."""

import os
import stat
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress

from pipeline import disk
from pipeline.engine.contract import Change
from pipeline.engine.draft import Draft
from pipeline.engine.package import Package
from pipeline.errors import Failure
from pipeline.formats.digests import sha256_of
from pipeline.formats.inventory import PRIVATE, File, Origin, kind_of
from pipeline.formats.layout import use_of
from pipeline.formats.limits import within_limits
from pipeline.settings.limits import LimitSettings

Listing = dict[str, os.stat_result]


def take_inventory(package: Package, draft: Draft, digests: Mapping[str, str]) -> None:
    """`digests` has the SHA-256 of the files that were hashed as they were copied in."""
    for path, status in _listing(package, package.settings.limits).items():
        _enter(package, draft, path, status, "deposit").sha256 = digests.get(path)


def compare(package: Package, draft: Draft, occasion: str, agent: str = "") -> set[Change]:
    """Record each difference from the inventory. `occasion` ends a sentence: "at the gate appraise"."""
    found = _listing(package)
    known = package.by_path
    kept = {path for path, entry in known.items() if path in found and entry.kind == kind_of(found[path])}
    # A person's edit may keep both the size and the date, so every file is read.
    readable = [path for path, status in found.items() if kind_of(status) == "file"]
    digests = dict(zip(readable, package.spread(lambda path: sha256_of(package.path / path), readable), strict=True))
    differing = {path for path in kept if path in digests and _differs(known[path], found[path], digests[path])}
    away: dict[str | None, list[File]] = defaultdict(list)
    for path, entry in known.items():
        if path not in kept or path in differing:
            away[entry.sha256].append(entry)
    changes: set[Change] = set()
    settled = {known[path] for path in kept - differing}
    for entry in settled:
        if entry.kind == "file" and not (entry.matches(found[entry.path]) and entry.sha256):
            package.update(entry, mtime_ns=found[entry.path].st_mtime_ns, sha256=digests[entry.path])
    unexplained = []
    for path in (path for path in found if path not in kept or path in differing):
        # A file still at its own path was renamed only if another has taken that path from it.
        twins = [entry for entry in away.get(digests.get(path, ""), []) if entry.path not in kept or path in differing]
        if twins:
            twin = next((entry for entry in twins if entry.name == path.rpartition("/")[2]), twins[0])
            away[twin.sha256].remove(twin)
            settled.add(twin)
            _rename(package, twin, path, found[path], occasion, agent)
            changes.add(Change.RENAMED)
        else:
            unexplained.append(path)
    for path in unexplained:
        if path in differing and known[path] not in settled:
            settled.add(known[path])
            _edit(package, known[path], found[path], digests[path], occasion, agent)
            changes.add(Change.EDITED)
        else:
            added = _enter(package, draft, path, found[path], "added")
            added.sha256, added.use, added.facts["occasion"] = digests.get(path), use_of(path), occasion
            changes.add(Change.ADDED)
    for entry in (entry for entry in known.values() if entry not in settled):
        package.update(entry, removed=f"Removed {occasion}.", warnings={})
        package.note(entry, "removed_at", package.step)
        package.record("deletion", entry, detail=f"Removed {occasion}.", note=entry.original_path, agent=agent)
        changes.add(Change.REMOVED)
    return changes


def _differs(entry: File, status: os.stat_result, sha256: str) -> bool:
    return entry.sha256 != sha256 if entry.sha256 else not entry.matches(status)


def _listing(package: Package, limits: LimitSettings | None = None) -> Listing:
    errors: list[OSError] = []
    walk = disk.walk(package.path, skip=PRIVATE, errors=errors)
    found = dict(within_limits(walk, limits) if limits else walk)
    if other := next((error for error in errors if not isinstance(error, PermissionError)), None):
        raise other
    closed = [os.path.relpath(error.filename, package.path) for error in errors]
    for path, status in found.items():
        if stat.S_ISREG(status.st_mode) and not os.access(f"{package.path}/{path}", os.R_OK):
            closed.append(path)
        elif stat.S_ISDIR(status.st_mode) and not os.access(f"{package.path}/{path}", os.W_OK):
            # Later steps move and delete what is inside. A folder of our own can be opened up for that.
            with suppress(PermissionError):
                os.chmod(f"{package.path}/{path}", status.st_mode | stat.S_IWUSR)
            if not os.access(f"{package.path}/{path}", os.W_OK):
                closed.append(path)
    if closed:
        problems = [f"{path}: permission denied." for path in dict.fromkeys(closed)]
        raise Failure("unreadable", "Muniment may not read all of the package, or write to all its folders.", problems)
    return found


def _enter(package: Package, draft: Draft, path: str, status: os.stat_result, origin: Origin) -> File:
    kind = kind_of(status)
    size = status.st_size if kind == "file" else 0
    entry = draft.new_entry(path, kind=kind, origin=origin, size=size, mtime_ns=status.st_mtime_ns)
    if kind == "link":
        entry.facts["target"] = os.readlink(package.path / path)
    return entry


def _rename(package: Package, file: File, path: str, status: os.stat_result, occasion: str, agent: str) -> None:
    note = f'Original name="{file.path}"; new name="{path}"'
    package.record("filename change", file, detail=f"Moved or renamed {occasion}.", note=note, agent=agent)
    if path.rpartition("/")[2] != file.name:
        package.note(file, "given_name", None)
    if use_of(path) != use_of(file.path):
        package.update(file, use=use_of(path))
    package.update(file, path=path, mtime_ns=status.st_mtime_ns)


def _edit(package: Package, file: File, status: os.stat_result, sha256: str, occasion: str, agent: str) -> None:
    note = f"SHA-256 before: {file.sha256 or 'not yet taken'}; after: {sha256}"
    package.record("modification", file, detail=f"Edited {occasion}.", note=note, agent=agent)
    facts = {
        key: value for key, value in file.facts.items() if key in ("given_name", "ingested", "arrival_sha256", "vitam")
    }
    facts.setdefault("arrival_sha256", file.sha256)
    package.update(file, sha256=sha256, size=status.st_size, mtime_ns=status.st_mtime_ns, facts=facts, warnings={})
    package.update(file, puid=None, format_name=None, format_version=None, mime_type=None)
    if file.origin == "generated":
        package.update(file, origin="added", use="metadata" if file.use == "log" else file.use)
