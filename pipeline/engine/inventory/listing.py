"""What lies in a package's folder now, and making it the package's alone."""

import os
import stat
from contextlib import suppress
from pathlib import Path

from pipeline.base import disk
from pipeline.base.digests import copy_file
from pipeline.base.ids import new_id
from pipeline.engine.step.package import Package
from pipeline.errors import Failure
from pipeline.formats.limits import within_limits
from pipeline.message import Message
from pipeline.model.file import PRIVATE
from pipeline.settings.limits import LimitSettings

Listing = dict[str, os.stat_result]
"""By path from the package's root."""


def list_folder(package: Package, limits: LimitSettings | None = None) -> Listing:
    """Everything but the engine's own folder. Fails if Muniment may not read it all, or write to all its folders."""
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
        message = Message("package-closed", "Muniment may not read all of the package, or write to all its folders.")
        problems = [Message("path-closed", "{path}: permission denied.", path=path) for path in dict.fromkeys(closed)]
        raise Failure("unreadable", message, problems)
    return found


def break_hard_links(package: Package, found: Listing) -> None:
    """Put a copy in the place of each file that has another name somewhere, as `cp -al` leaves it.

    Otherwise our changes of mode would reach the depositor's own file, and their later edits would reach the AIP.
    """
    shared = [path for path, status in found.items() if stat.S_ISREG(status.st_mode) and status.st_nlink > 1]
    if not shared:
        return
    scratch = package.scratch

    def copy(path: str) -> Path:
        made, status = scratch / new_id(), found[path]
        copy_file(package.path / path, made)
        give_mode_and_date(made, status, status.st_mtime_ns)
        return made

    copies = package.spread(copy, shared)
    disk.sync_many(copies)
    for path, made in zip(shared, copies, strict=True):
        os.replace(made, package.path / path)
    disk.sync_many({(package.path / path).parent for path in shared})


def give_mode_and_date(replacement: Path, replaced: os.stat_result, mtime_ns: int) -> None:
    """Let those use a file of ours who could use the one that it replaces."""
    with suppress(PermissionError):
        os.chown(replacement, -1, replaced.st_gid)
    with suppress(PermissionError):  # Some shares have no modes.
        os.chmod(replacement, replaced.st_mode & 0o777 | stat.S_IRUSR)
    os.utime(replacement, ns=(mtime_ns, mtime_ns))
