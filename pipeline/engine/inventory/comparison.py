"""Taking a package's inventory on arrival, and bringing it up to date after a person or a program had the package."""

import os
from collections.abc import Mapping

from pipeline.base import disk
from pipeline.engine.arrival.copying_in import Copied
from pipeline.engine.arrival.truncation_signs import sign_of_cut_copy
from pipeline.engine.inventory.differences import Differences, innermost
from pipeline.engine.inventory.listing import break_hard_links, list_folder
from pipeline.engine.step.draft import Draft
from pipeline.engine.step.package import Package
from pipeline.formats.layout import use_of
from pipeline.model.facts import Change
from pipeline.model.file import File, Origin, kind_of
from pipeline.model.file_facts import (
    ACCEPTED_CHANGES,
    ADDED_WHEN,
    ARRIVAL_SHA256,
    LINK_TARGET,
    REMOVED_AT,
    STATED_MTIME,
)
from pipeline.model.package_facts import HAS_ACCEPTED_CHANGES, LONE_FILE


def take_inventory(package: Package, draft: Draft, copied: Mapping[str, Copied]) -> None:
    """`copied` has what was learnt of the files that Muniment copied in itself."""
    found = list_folder(package, package.settings.limits)
    for path, status in found.items():
        entry = _enter(package, draft, path, status, "deposit")
        if learnt := copied.get(path):
            entry.sha256 = learnt.sha256
            entry.warnings = {"arrival": learnt.warnings} if learnt.warnings else {}
            if learnt.stated_mtime is not None:
                package.note(entry, STATED_MTIME, learnt.stated_mtime)
        else:
            _warn_if_cut(package, entry, status)
        if package[LONE_FILE]:  # A container's own warnings would go with it when it is unpacked.
            for warning in entry.warnings.pop("arrival", []):
                package.warn(f"{path}: {warning}")
    break_hard_links(package, found)


def accept(package: Package, draft: Draft, differences: Differences, occasion: str, agent: str = "") -> set[Change]:
    """Record each difference but damage. `occasion` ends a sentence: "while the package waited at appraise"."""
    found, digests = differences.found, differences.digests
    for entry in differences.unchanged:
        if entry.kind == "file" and not (entry.matches(found[entry.path]) and entry.sha256):
            package.update(entry, mtime_ns=found[entry.path].st_mtime_ns, sha256=digests[entry.path])
    for file, path in differences.renamed.items():
        _list_change(package, file, f"was moved from {file.path} {occasion}.")
        _rename(package, draft, file, path, occasion, agent)
        if file not in differences.damaged:
            package.update(file, mtime_ns=found[path].st_mtime_ns)
    for file in differences.edited:
        _edit(package, draft, file, found[file.path], digests[file.path], occasion, agent)
        _list_change(package, file, f"was edited {occasion}.")
    worth_listing = set(innermost(differences.added))
    for path in differences.added:
        added = _enter(package, draft, path, found[path], "added")
        added.sha256, added.use = digests.get(path), use_of(path)
        package.note(added, ADDED_WHEN, occasion)
        _warn_if_cut(package, added, found[path])
        if path in worth_listing:
            _list_change(package, added, f"was added {occasion}.")
    worth_listing = set(innermost(entry.path for entry in differences.removed))
    for entry in differences.removed:
        package.update(entry, removed=f"Removed {occasion}.", warnings={})
        package.note(entry, REMOVED_AT, package.step)
        package.record("deletion", entry, detail=f"Removed {occasion}.", note=entry.original_path, agent=agent)
        if entry.path in worth_listing:
            _list_change(package, entry, f"was removed {occasion}.")
    break_hard_links(package, found)
    kinds = {
        Change.RENAMED: differences.renamed,
        Change.EDITED: differences.edited,
        Change.ADDED: differences.added,
        Change.REMOVED: differences.removed,
    }
    if changes := {kind for kind, concerned in kinds.items() if concerned}:
        package[HAS_ACCEPTED_CHANGES] = True
        # What a person wrote may be in memory only, and the inventory is about to vouch for it.
        disk.sync_tree(package.path)
    return changes


def _list_change(package: Package, entry: File, sentence: str) -> None:
    package.note(entry, ACCEPTED_CHANGES, [*(entry[ACCEPTED_CHANGES] or []), sentence])


def _warn_if_cut(package: Package, entry: File, status: os.stat_result) -> None:
    if sign := sign_of_cut_copy(package.locate(entry), status):
        entry.warnings = {"arrival": [sign]}


def _enter(package: Package, draft: Draft, path: str, status: os.stat_result, origin: Origin) -> File:
    kind = kind_of(status)
    size = status.st_size if kind == "file" else 0
    entry = draft.new_entry(path, kind=kind, origin=origin, size=size, mtime_ns=status.st_mtime_ns)
    if kind == "link":
        package.note(entry, LINK_TARGET, os.readlink(package.path / path))
    return entry


def _rename(package: Package, draft: Draft, file: File, path: str, occasion: str, agent: str) -> None:
    note = f'Original name="{file.path}"; new name="{path}"'
    package.record("filename change", file, detail=f"Moved or renamed {occasion}.", note=note, agent=agent)
    if path.rpartition("/")[2] != file.name:
        draft.forget_facts(file, Change.RENAMED)
    if use_of(path) != use_of(file.path):
        package.update(file, use=use_of(path))
    package.update(file, path=path)


def _edit(
    package: Package, draft: Draft, file: File, status: os.stat_result, sha256: str, occasion: str, agent: str
) -> None:
    note = f"SHA-256 before: {file.sha256 or 'not yet taken'}; after: {sha256}"
    package.record("modification", file, detail=f"Edited {occasion}.", note=note, agent=agent)
    draft.forget_facts(file, Change.EDITED)
    package.note(file, ARRIVAL_SHA256, file[ARRIVAL_SHA256] or file.sha256)
    package.update(file, sha256=sha256, size=status.st_size, mtime_ns=status.st_mtime_ns, warnings={})
    package.update(file, puid=None, format_name=None, format_version=None, mime_type=None)
    if file.origin == "generated":
        package.update(file, origin="added", use="metadata" if file.use == "log" else file.use)
