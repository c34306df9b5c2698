"""Comparing trees, and harming files."""

import os

from sqlalchemy import NullPool, create_engine

from pipeline.base import disk
from pipeline.site import Site


def snapshot(root, folder_dates=False):
    """Each entry's bytes and date, or a link's target, or None for a folder."""

    def described(path, status):
        if path.is_symlink():
            return os.readlink(path)
        if path.is_dir():
            return status.st_mtime_ns if folder_dates else None
        return path.read_bytes(), status.st_mtime_ns

    return {path: described(root / path, status) for path, status in disk.walk(root)}


def flip(file, at=None):
    """One bit: in the middle, or where these bytes are."""
    data = bytearray(file.read_bytes())
    data[len(data) // 2 if at is None else data.index(at)] ^= 1
    file.write_bytes(data)


def truncate(file):
    os.truncate(file, file.stat().st_size // 2)


def lose_catalog(site):
    if url := Site.open(site.root).settings.catalog.url:
        with create_engine(url.get_secret_value(), poolclass=NullPool).begin() as connection:
            connection.exec_driver_sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    for file in (site.root / "var").glob("catalog.db*"):
        file.unlink()
