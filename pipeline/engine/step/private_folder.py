"""Keeping the engine's own folder in a package from leading anywhere else. Staff can write there at a gate."""

import os
import stat
from collections.abc import Iterator
from pathlib import Path

from pipeline.base import disk
from pipeline.base.names import NamePool
from pipeline.engine.step.lease import Lease
from pipeline.message import Message
from pipeline.model.file import PRIVATE


def release_private_name(folder: Path) -> None:
    """Rename what a person put under the engine's name. It is their content, and must not be taken for ours."""
    if os.path.lexists(folder / PRIVATE):
        (folder / PRIVATE).rename(folder / NamePool(os.listdir(folder)).claim(f"{PRIVATE}-deposited"))


def secure_private_folder(lease: Lease, folder: Path) -> None:
    """Make sure that it is a folder, and remove each link through which the engine would write, with a warning."""
    private = folder / PRIVATE
    warnings = []
    for link in list(_links(private)):
        warnings.append(
            Message(
                "private-link",
                "{path} is Muniment's own, and somebody had made it a link to {target}. "
                "The link was removed, and nothing was written through it. Find out who did that.",
                path=link.relative_to(folder),
                target=os.readlink(link),
            )
        )
        link.unlink()
    if warnings:
        earlier = lease.record.warnings
        lease.save(warnings=earlier | {PRIVATE: [*earlier.get(PRIVATE, []), *warnings]})
    if not private.is_dir():
        release_private_name(folder)
        private.mkdir()


def _links(private: Path) -> Iterator[Path]:
    """The links that stand in place of the engine's own folders.

    Those among the removed and set-aside files are a deposit's own, and are never followed.
    """
    if private.is_symlink():
        yield private
        return
    if not private.is_dir():
        return
    for child in private.iterdir():
        if child.is_symlink():
            yield child
        elif child.name == "work" and child.is_dir():
            yield from (child / path for path, status in disk.walk(child) if stat.S_ISLNK(status.st_mode))
        elif child.name == "set-aside" and child.is_dir():
            yield from (folder for folder in child.iterdir() if folder.is_symlink())
