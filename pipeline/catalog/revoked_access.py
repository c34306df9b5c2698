"""Notes, outside the catalog, of the access that was taken away, so that restoring a backup does not give it back.

Each is one small file in `var/withdrawn/`, named by a digest: it tells a reader no name and no secret.
"""

import hashlib
import logging
import os
from pathlib import Path

from sqlalchemy import Engine

from pipeline.base import disk

log = logging.getLogger("muniment")
FOLDER_OPTION = "withdrawals"
"""The execution option in which a site's catalog carries the folder."""


def note(catalog: Engine, subject: str, text: str = "") -> None:
    """Note that access was taken away. A disk that refuses the note must not keep it in force, so that is logged."""
    if file := _file(catalog, subject):
        try:
            disk.make_folders(file.parent)
            disk.write_text(file, text)
        except OSError as error:
            log.warning("A restore would undo this change to an account: %s cannot be written: %s", file.parent, error)


def noted(catalog: Engine, subject: str) -> str | None:
    """The text of the note on this subject, or None."""
    file = _file(catalog, subject)
    try:
        return file.read_text("utf-8", "replace") if file else None
    except OSError:  # One that another user wrote and we may not read is a note all the same.
        return "" if file and os.path.exists(file) else None


def _file(catalog: Engine, subject: str) -> Path | None:
    folder: Path | None = catalog.get_execution_options().get(FOLDER_OPTION)
    return folder / hashlib.sha256(subject.encode()).hexdigest() if folder else None
