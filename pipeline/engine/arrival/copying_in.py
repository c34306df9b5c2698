"""Copying a deposit into the site from where it lies, which leaves the source untouched."""

import errno
import os
import shutil
import stat
from pathlib import Path
from typing import NamedTuple

from pipeline.base import disk
from pipeline.base.digests import copy_file
from pipeline.base.parallel import Progress, spread
from pipeline.base.times import can_be_a_date
from pipeline.engine.arrival.truncation_signs import COMPARE_WITH_SOURCE, sign_of_cut_copy
from pipeline.engine.arrival.writers import is_being_written, leases_tell
from pipeline.errors import Failure, Unavailable
from pipeline.formats.file_dates import date_warning
from pipeline.formats.limits import within_limits
from pipeline.message import Message, sentences
from pipeline.settings.limits import LimitSettings

_DATES_THAT_ANY_DISK_HOLDS = range(1 << 29, 1 << 31)  # 1987 to 2038.
_STILL_WRITTEN = sentences(
    Message("copied-while-written", "was still being written when it was copied in, so it may be cut short."),
    COMPARE_WITH_SOURCE,
)


class Copied(NamedTuple):
    """What was learnt of a file as it was copied in."""

    sha256: str
    warnings: list[str]
    stated_mtime: int | None
    """The source's date in seconds, if the site's disk cannot hold it."""


def copy_deposit(
    source: Path, target: Path, limits: LimitSettings, progress: Progress | None = None
) -> dict[str, Copied]:
    """Copy a folder's contents or a lone file into `target`, keeping dates. Returns what was learnt of each file."""
    errors: list[OSError] = []
    root = source if source.is_dir() else source.parent
    found = disk.walk(source, errors=errors) if source.is_dir() else iter([(source.name, source.stat())])
    entries = list(within_limits(found, limits))
    files = [(path, status) for path, status in entries if stat.S_ISREG(status.st_mode)]
    closed = [f"{error.filename}: {error.strerror}." for error in errors]
    closed += [f"{root / path}: Permission denied." for path, _ in files if not os.access(f"{root}/{path}", os.R_OK)]
    if closed:
        raise Failure(
            "unreadable", Message("source-closed", "Not all of the deposit can be read, so nothing was copied."), closed
        )
    if (needed := sum(status.st_size for _, status in files)) > shutil.disk_usage(target).free:
        raise Unavailable(
            Message(
                "no-room-for-copy",
                "The site's disk has no room for the {size:,} bytes of {source}. Free some, and try again.",
                size=needed,
                source=source,
            )
        )
    try:
        return _copy_entries(root, target, entries, progress)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise Unavailable(
                Message(
                    "filled-while-copying",
                    "The site's disk filled while {source} was copied. Make room, and try again.",
                    source=source,
                )
            ) from error
        raise


def _copy_entries(
    root: Path, target: Path, entries: list[tuple[str, os.stat_result]], progress: Progress | None
) -> dict[str, Copied]:
    files = [(path, status) for path, status in entries if stat.S_ISREG(status.st_mode)]
    for path, status in entries:
        if stat.S_ISDIR(status.st_mode):
            os.mkdir(f"{target}/{path}")
        elif stat.S_ISLNK(status.st_mode):
            os.symlink(os.readlink(f"{root}/{path}"), f"{target}/{path}")
        elif not stat.S_ISREG(status.st_mode):
            os.mkfifo(f"{target}/{path}")  # Stands for a pipe, socket or device, so that its removal is recorded.

    trust_leases = leases_tell(root)

    def copy(item: tuple[str, os.stat_result]) -> Copied:
        path, status = item
        return _copy_file(f"{root}/{path}", f"{target}/{path}", status, trust_leases)

    copied = dict(zip((path for path, _ in files), spread(copy, files, progress), strict=True))
    for path, status in entries:
        if not stat.S_ISREG(status.st_mode):
            os.utime(f"{target}/{path}", ns=(status.st_atime_ns, status.st_mtime_ns), follow_symlinks=False)
    return copied


def _copy_file(source: str, target: str, status: os.stat_result, trust_leases: bool) -> Copied:
    warnings = [sign] if (sign := sign_of_cut_copy(source, status)) else []
    sha256 = copy_file(source, target)
    os.utime(target, ns=(status.st_atime_ns, status.st_mtime_ns))
    if status.st_size >= disk.BLOCK:
        disk.start_writing(target)
    after = os.stat(source)
    moved_on = (after.st_size, after.st_mtime_ns) != (status.st_size, status.st_mtime_ns)
    if moved_on or (trust_leases and is_being_written(source)):
        warnings.append(_STILL_WRITTEN)
    date = status.st_mtime_ns // 10**9
    if date in _DATES_THAT_ANY_DISK_HOLDS or not (warning := date_warning(date, os.stat(target).st_mtime)):
        return Copied(sha256, warnings, None)
    return Copied(sha256, [*warnings, warning], date if can_be_a_date(date) else None)
