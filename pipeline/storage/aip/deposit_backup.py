"""The copy of a deposit, as it arrived, that is kept under `var/backups/` until its AIP is stored."""

import os
from collections.abc import Sequence
from pathlib import Path

from pipeline.base import disk
from pipeline.base.digests import copy_file, sha256_of
from pipeline.base.parallel import Progress, spread
from pipeline.message import Message
from pipeline.model.file import PRIVATE, File, kind_of
from pipeline.model.file_facts import ARRIVAL_SHA256, LINK_TARGET
from pipeline.site import Site
from pipeline.storage.aip.store import changed_files


def backup_of(site: Site, package_folder: Path) -> Path:
    return site.var / "backups" / package_folder.name


def make_backup(root: Path, entries: Sequence[File], backup: Path, progress: Progress | None) -> dict[File, str]:
    """Copy a deposit, and return the SHA-256 of each file. The backup gets its name only once it is all on disk."""
    disk.make_folders(backup.parent)
    partial = _partial(backup)
    disk.delete(partial)
    files = [entry for entry in entries if entry.kind == "file"]
    folders = [partial, *sorted(partial / entry.path for entry in entries if entry.kind == "folder")]

    def copy(file: File) -> str:
        digest = copy_file(f"{root}/{file.path}", f"{partial}/{file.path}")
        os.utime(f"{partial}/{file.path}", ns=(file.mtime_ns, file.mtime_ns))
        disk.start_writing(f"{partial}/{file.path}")
        return digest

    try:
        for folder in folders:
            folder.mkdir(0o750)
        for link in (entry for entry in entries if entry.kind == "link"):
            os.symlink(link[LINK_TARGET] or "", partial / link.path)
        digests = dict(zip(files, spread(copy, files, progress), strict=True))
        if changed := [file.path for file in files if file.sha256 not in (None, digests[file])]:
            raise changed_files(changed)
        disk.sync_many([*folders, *(partial / file.path for file in files)])
    except BaseException:
        disk.delete(partial)
        raise
    partial.rename(backup)
    disk.sync(backup.parent)
    return digests


def unexplained_in_backup(backup: Path, root: Path, entries: Sequence[File], progress: Progress | None) -> str:
    """A sentence on the backup's files whose bytes the package never had, as after a rebuild. Empty if none."""
    if not backup.is_dir():
        return ""
    known = {digest for entry in entries for digest in (entry.sha256, entry[ARRIVAL_SHA256])}
    known.update(_digests_under(root / PRIVATE / "removed", progress).values())
    unknown = [path for path, digest in _digests_under(backup, progress).items() if digest not in known]
    if not unknown:
        return ""
    return Message(
        "backup-has-unexplained-files",
        "The backup in {backup} has {count:# file|# files} that the package has with other bytes or not at "
        "all, and no record says why: {paths}.",
        backup=backup,
        count=len(unknown),
        paths=unknown[:10],
    )


def _digests_under(folder: Path, progress: Progress | None) -> dict[str, str]:
    paths = [path for path, status in disk.walk(folder) if kind_of(status) == "file"] if folder.is_dir() else []
    return dict(zip(paths, spread(lambda path: sha256_of(folder / path), paths, progress), strict=True))


def delete_backup(backup: Path) -> None:
    """Delete a backup. It loses its name first, so that half a backup never passes for a whole one."""
    if backup.is_dir():
        disk.delete(_partial(backup))
        backup.rename(_partial(backup))
    if _partial(backup).is_dir():
        disk.delete(_partial(backup))
        disk.sync(backup.parent)


def _partial(backup: Path) -> Path:
    return backup.with_name(f".{backup.name}{disk.PARTIAL}")
