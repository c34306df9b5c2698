"""Asking the system whether a program still has a file open for writing."""

import fcntl
import os
import re
import signal
import sys
from contextlib import suppress
from pathlib import Path

from pipeline.base import disk

CAP_READ_ALL, CAP_LEASE = 1 << 2, 1 << 28
_LOCAL_FILE_SYSTEMS = {
    *("ext2", "ext3", "ext4", "xfs", "btrfs", "zfs", "f2fs", "bcachefs", "jfs", "reiserfs"),
    *("tmpfs", "overlay", "vfat", "exfat", "ntfs3"),
}
_NFS_EXPORTS = Path("/var/lib/nfs/etab")


def is_being_written(path: Path | str) -> bool | None:
    """Whether a program has the file open for writing. It asks for a read lease, which Linux then refuses.

    None if it will not say: a lease on another user's file takes CAP_LEASE. Trust it only where `leases_tell`.
    """
    if sys.platform != "linux":
        return None
    try:
        with disk.opened(path, disk.READ_REGULAR) as descriptor:
            # A writer who comes while we hold the lease is announced by a signal, and the usual one would kill us.
            fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except BlockingIOError:
        return True
    except OSError:
        return None
    return False


def leases_tell(folder: Path) -> bool:
    """Whether every writer in this folder holds its file open on this machine. Over NFS, in either direction, not."""
    folder = folder.resolve()
    try:
        mounts = [line.split(" ") for line in Path("/proc/self/mounts").read_text(errors="replace").splitlines()]
    except OSError:
        return False
    kinds = {_unescaped(mount[1]): mount[2] for mount in mounts}
    kind = next((kinds[place] for place in (folder, *folder.parents) if place in kinds), "")
    exported = []
    with suppress(OSError):
        exported = [_unescaped(line.split()[0]) for line in _NFS_EXPORTS.read_text().splitlines() if line.strip()]
    shared = any(folder.is_relative_to(export) or export.is_relative_to(folder) for export in exported)
    return kind in _LOCAL_FILE_SYSTEMS and not shared


def has_capability(capability: int, process: int | str = "self") -> bool:
    """Whether this process has one of those rights. Root usually has them all."""
    try:
        found = re.search(r"^CapEff:\s*(\w+)", Path(f"/proc/{process}/status").read_text(errors="replace"), re.M)
    except OSError:
        return False
    return bool(found and int(found[1], 16) & capability)


def written_by_visible_processes() -> set[str]:
    """The files that are open for writing in the processes that we may look into, which are our own user's."""
    found: set[str] = set()
    for process in Path("/proc").glob("[0-9]*"):
        try:
            links = list(os.scandir(process / "fd"))
        except OSError:
            continue
        for link in links:
            with suppress(OSError):
                if link.stat(follow_symlinks=False).st_mode & 0o200:
                    found.add(os.readlink(link))
    return found


def _unescaped(path: str) -> Path:
    return Path(re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path))
