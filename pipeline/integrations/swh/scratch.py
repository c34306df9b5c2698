"""Room in `var/` for packs that are fetched or copied, which a killed command does not keep for good."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pipeline.base import disk
from pipeline.site import Site

_PREFIX, _LOCK = "swh-scratch-", ".lock"


@contextmanager
def scratch_folder(site: Site) -> Iterator[Path]:
    """A new folder, deleted at the end. Those of commands that died are deleted first."""
    for old in site.var.glob(f"{_PREFIX}*"):
        with suppress(OSError):  # It is in use, or another account's.
            # One that holds nothing may be so new that its lock is not taken yet.
            if any(file.name != _LOCK for file in old.iterdir()):
                with disk.locked(old / _LOCK, wait=False):
                    disk.delete(old)
    with (
        tempfile.TemporaryDirectory(prefix=_PREFIX, dir=site.var, ignore_cleanup_errors=True) as folder,
        disk.locked(Path(folder, _LOCK)),
    ):
        yield Path(folder)
