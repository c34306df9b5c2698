"""AtoM: whether it takes the login, and whether a DIP can reach its deposit directory."""

import os
import shutil
from collections.abc import Iterator

from pipeline.connectors.atom import Atom
from pipeline.errors import Unavailable
from pipeline.operations.doctor import Diagnosis
from pipeline.settings.atom import AtomSettings
from pipeline.site import Site


def examine(site: Site) -> Iterator[Diagnosis]:
    if site.settings.atom.url:
        yield from _atom(site.settings.atom)
    else:
        yield Diagnosis("AtoM", "skipped", "None is configured, so DIPs stay in outbox/dip/.")


def _atom(settings: AtomSettings) -> Iterator[Diagnosis]:
    try:
        Atom(settings).check()
        yield Diagnosis("AtoM", "ok", f"{settings.url} takes the login. Only an upload can try the slug.")
    except Unavailable as error:
        yield Diagnosis("AtoM", "problem", str(error))
    if (folder := settings.deposit_folder) and not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        yield Diagnosis("AtoM", "problem", f"{folder} cannot be written. Mount it, or mend atom.deposit_folder.")
    if settings.rsync_target and not shutil.which("rsync"):
        yield Diagnosis("AtoM", "problem", "atom.rsync_target needs rsync. Install it.")
    if not settings.slug:
        yield Diagnosis("AtoM", "warning", "atom.slug is not set, so a package fails unless it names a description.")
