"""What a package's stored AIP alone still holds, when a retry or an approval has the package stored again."""

from collections.abc import Sequence
from pathlib import Path

from pipeline.model.file import File
from pipeline.model.file_facts import REMOVED_AT, REMOVED_BY_PROGRAM
from pipeline.storage.aip.reading import DamagedAip, open_aip


def held_only_by(aip: Path, entries: Sequence[File]) -> list[str]:
    """The paths of the files in this AIP that the workflow has since removed, perhaps because they were safe there.

    What a person removed is meant to go, and so is left out.
    """
    present = {entry.sha256 for entry in entries if entry.in_aip}
    removed = [entry for entry in entries if _is_removed_by_workflow(entry) and entry.sha256 not in present]
    if not removed:
        return []
    try:
        with open_aip(aip) as opened:
            held = set(opened.manifest().values())
    except (FileNotFoundError, DamagedAip):
        return []
    return [entry.path for entry in removed if entry.sha256 in held]


def _is_removed_by_workflow(entry: File) -> bool:
    is_by_person = REMOVED_AT in entry and not entry[REMOVED_BY_PROGRAM]
    return bool(entry.removed) and entry.kind == "file" and entry.origin != "generated" and not is_by_person
