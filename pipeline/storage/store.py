"""The AIP store: UUID quad directories under a root that proves it is mounted."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from pipeline import disk
from pipeline.catalog.copies import STORE, Copy
from pipeline.errors import Failure, Unavailable
from pipeline.formats.stored_zip import Member
from pipeline.parallel import Progress
from pipeline.site import Site
from pipeline.storage.aip import DamagedAip, open_aip, write_aip

__all__ = ["MARKER", "STORE", "Copy", "Store", "changed_files", "quad_path"]
MARKER = ".muniment-store"


def quad_path(package_id: str) -> str:
    digits = package_id.replace("-", "")
    return "/".join(digits[start : start + 4] for start in range(0, 32, 4))


def changed_files(paths: Sequence[str]) -> Failure:
    problems = [f"{path}: is missing, or no longer has the checksum that it had on arrival." for path in paths]
    return Failure("package-changed", "Files changed after their checksums were taken.", problems)


class Store:
    def __init__(self, site: Site) -> None:
        self.root = site.store
        self._zipped = site.settings.store.format == "zip"

    def create(self) -> None:
        disk.make_folders(self.root)
        disk.write_text(self.root / MARKER, "Muniment writes to a store only if this file is in it. Keep it.\n")

    def require(self) -> None:
        """A bare mount point looks like an empty store, but has no marker."""
        if not (self.root / MARKER).is_file():
            raise Unavailable(
                f"The store {self.root} has no {MARKER} file, so it may not be mounted. "
                "Mount it; or, if it is a new store, run 'muniment init' on this site again."
            )

    def put(self, package_id: str, name: str, members: Sequence[Member], progress: Progress | None = None) -> Copy:
        """Pack a bag, read it back from disk, and only then give it its name."""
        self.require()
        location = f"{quad_path(package_id)}/{name}{'.zip' if self._zipped else ''}"
        target = self.root / location
        disk.make_folders(target.parent)
        for leftover in target.parent.glob(f".*{disk.PARTIAL}"):
            disk.delete(leftover)
        superseded = target.with_name(f".superseded{disk.PARTIAL}")
        with disk.atomic_path(target) as temporary:
            if wrong := write_aip(temporary, name if self._zipped else None, members, progress):
                raise changed_files([member.name.partition("data/")[2] for member in wrong])
            try:
                with open_aip(temporary) as aip:
                    sha256 = aip.validate(progress)
            except DamagedAip as error:
                raise Unavailable(f"The AIP did not read back as written. Check the store's disk: {error}") from error
            if target.is_dir():
                target.rename(superseded)
        disk.delete(superseded)
        size = target.stat().st_size if self._zipped else sum(member.size for member in members)
        return Copy(package_id, STORE, location, size, sha256)

    def aips(self) -> Iterator[Path]:
        """Every AIP, found by walking the quad directories."""
        for folder, subfolders, files in os.walk(self.root):
            if len(Path(folder).relative_to(self.root).parts) == 8:
                yield from (Path(folder, name) for name in sorted(subfolders + files) if not name.startswith("."))
                subfolders.clear()
            subfolders[:] = sorted(name for name in subfolders if len(name) == 4)
