"""Putting the damaged files of a package in flight right from the deposit's backup."""

from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from pipeline.base import disk
from pipeline.base.digests import copy_file
from pipeline.base.ids import new_id
from pipeline.base.names import fit
from pipeline.engine.inventory.differences import Differences
from pipeline.engine.inventory.listing import give_mode_and_date
from pipeline.engine.step.draft import Draft
from pipeline.engine.step.package import Package
from pipeline.errors import Failure
from pipeline.message import Message, sentences
from pipeline.model.event import EventOutcome
from pipeline.model.file import File
from pipeline.model.file_facts import MALWARE
from pipeline.storage.aip.deposit_backup import backup_of

SET_ASIDE = "damaged"
"""In `var/`. Muniment never deletes what it puts there: the bytes may be a person's work after all."""


def restore_damaged(package: Package, draft: Draft, differences: Differences, occasion: str) -> None:
    """Set each damaged file aside, and have its good copy take its place. Fails if one has no good copy."""
    if not differences.damaged:
        return
    backup = backup_of(package.site, package.path)
    deposited: dict[str | None, list[Path]] = defaultdict(list)
    for entry in package.entries:
        if entry.origin == "deposit" and entry.kind == "file" and entry.sha256:
            deposited[entry.sha256].append(backup / entry.original_path)
    good = {file: _good_copy(package, file, deposited[file.sha256]) for file in differences.damaged}
    if lacking := [file for file, copy in good.items() if copy is None or file in differences.doubtful]:
        raise _beyond_repair(lacking, differences, backup)
    for file, copy in good.items():
        assert copy
        path = differences.damaged[file]
        give_mode_and_date(copy, differences.found[path], file.mtime_ns)
        if file[MALWARE]:
            copy.chmod(0o600)
        draft.replacements[path] = copy
        set_aside = _set_aside(package, path, differences.digests[path])
        symptom = _symptom(file, differences)
        note = f"SHA-256 of the damaged bytes: {differences.digests[path]}; expected: {file.sha256}"
        package.record(
            "fixity check", file, outcome=EventOutcome.FAIL, detail=f"Damaged {occasion}: {symptom}.", note=note
        )
        detail = "Restored from the backup that was made on arrival."
        package.record("recovery", file, outcome=EventOutcome.SUCCESS, detail=detail, note=f"SHA-256: {file.sha256}")
        warning = Message(
            "damage-restored",
            "was damaged {occasion}: {symptom}. It was restored from the backup, and the damaged bytes are in "
            "{set_aside}. Have the disk checked; or, if somebody meant this change, "
            "make it again and give the file a new date (touch).",
            occasion=occasion,
            symptom=symptom,
            set_aside=set_aside,
        )
        package.update(file, warnings=file.warnings | {"damage": [*file.warnings.get("damage", []), warning]})


def _good_copy(package: Package, file: File, candidates: list[Path]) -> Path | None:
    """A copy in the scratch folder that has the file's SHA-256, or None."""
    for candidate in candidates:
        copy = package.scratch / new_id()
        with suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError):
            if copy_file(candidate, copy) == file.sha256:
                return copy
    return None


def _set_aside(package: Package, path: str, sha256: str) -> Path:
    """Copy a damaged file to `var/`, and return its place from the site. After a crash, it gets the same place."""
    folder = package.site.var / SET_ASIDE / package.path.name
    disk.make_folders(folder)
    folder.chmod(0o700)  # It may not have been scanned for viruses.
    target = folder / fit(f"{sha256[:8]}-{path.rpartition('/')[2]}")
    with disk.atomic_path(target) as temporary:
        copy_file(package.path / path, temporary)
    return target.relative_to(package.site.root)


def _symptom(file: File, differences: Differences) -> Message:
    if differences.found[differences.damaged[file]].st_size == 0:
        return Message("damage-emptied", "it held {size:# byte|# bytes} and became empty", size=file.size)
    if file in differences.doubtful:
        return Message(
            "damage-doubtful",
            "it has the date of {path}, which is gone, but other bytes. If it is another file, touch it",
            path=file.path,
        )
    return Message("damage-same-date", "its bytes changed while its date did not")


def _beyond_repair(lacking: list[File], differences: Differences, backup: Path) -> Failure:
    problems = [
        Message(
            "damage-of-file", "{path}: {symptom}.", path=differences.damaged[file], symptom=_symptom(file, differences)
        )
        for file in lacking
    ]
    found = Message("damage-found", "Damage was found in {count:# file|# files}.", count=len(lacking))
    if backup.is_dir():
        where = Message(
            "damage-not-in-backup",
            "The deposit as it arrived is in {backup}, but Muniment cannot restore them from it.",
            backup=backup,
        )
    else:
        where = Message("damage-without-backup", "The package has no backup to restore from.")
    return Failure("file-damaged", sentences(found, where), problems)
