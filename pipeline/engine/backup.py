"""Backing up what is not in the store, and bringing a catalog back. A backup's catalog is always a SQLite file."""

import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from sqlalchemy import Engine

from pipeline import disk
from pipeline.catalog.cloning import copy_catalog
from pipeline.catalog.database import open_file
from pipeline.engine.daemon import sole_daemon
from pipeline.errors import UsageError
from pipeline.formats.inventory import timestamp
from pipeline.site import Site


def back_up(site: Site, catalog: Engine, destination: Path | None) -> tuple[Path, int]:
    """The folder, which appears only once it is whole, and the number of packages."""
    folder = (destination or site.var / "catalog-backups" / timestamp().replace(":", "")).resolve()
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise UsageError(f"{folder} already exists. Name a new folder, so that no backup is overwritten.")
    if any(folder.is_relative_to(site.root / part) for part in ("etc", "workflows", "watched")):
        raise UsageError(f"{folder} is among the site's own files. Name a folder elsewhere.")
    disk.make_folders(folder.parent)
    with disk.atomic_path(folder) as partial:
        partial.mkdir(0o700)  # It holds secrets.
        for part in ("etc", "workflows"):
            shutil.copytree(site.root / part, partial / part)
        copy = open_file(partial / "catalog.db")
        count = copy_catalog(catalog, copy)
        copy.dispose()
        disk.sync_many([partial / path for path, _ in disk.walk(partial)])
    return folder, count


def restore(site: Site, catalog: Engine, file: Path) -> int:
    if not file.is_file():
        raise UsageError(f"There is no file {file}. Name var/catalog.db, or the catalog.db of a backup.")
    with sole_daemon(site), tempfile.TemporaryDirectory(dir=site.var) as scratch:
        # An older catalog is migrated on its way, and the file that was named must stay as it is.
        try:
            with closing(sqlite3.connect(file)) as given, closing(sqlite3.connect(f"{scratch}/catalog.db")) as copy:
                given.execute("SELECT id FROM packages LIMIT 1")
                given.backup(copy)
        except sqlite3.Error as error:
            raise UsageError(f"{file} is not a Muniment catalog that can be read: {error}.") from None
        source = open_file(Path(scratch, "catalog.db"))
        try:
            return copy_catalog(source, catalog)
        finally:
            source.dispose()
