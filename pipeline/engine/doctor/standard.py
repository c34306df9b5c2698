"""The staff's group, and AtoM."""

import os
import shutil
from collections.abc import Iterator

from pipeline.connectors.atom import Atom
from pipeline.engine.doctor import Finding
from pipeline.errors import Unavailable
from pipeline.settings.atom import AtomSettings
from pipeline.site import Site
from pipeline.storage.permissions import Permissions


def examine(site: Site) -> Iterator[Finding]:
    if group := site.settings.permissions.group:
        try:
            Permissions.of(site.settings.permissions)
            yield Finding("permissions", "ok", f"Packages can be given to the group {group}.")
        except Unavailable as error:
            yield Finding("permissions", "problem", str(error))
    if site.settings.atom.url:
        yield from _atom(site.settings.atom)
    else:
        yield Finding("AtoM", "skipped", "None is configured, so DIPs stay in outbox/dip/.")


def _atom(settings: AtomSettings) -> Iterator[Finding]:
    try:
        Atom(settings).check()
        yield Finding("AtoM", "ok", f"{settings.url} takes the login. Only an upload can try the slug.")
    except Unavailable as error:
        yield Finding("AtoM", "problem", str(error))
    if (folder := settings.deposit_folder) and not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        yield Finding("AtoM", "problem", f"{folder} cannot be written. Mount it, or mend atom.deposit_folder.")
    if settings.rsync_target and not shutil.which("rsync"):
        yield Finding("AtoM", "problem", "atom.rsync_target needs rsync. Install it.")
    if not settings.slug:
        yield Finding("AtoM", "warning", "atom.slug is not set, so a package fails unless it names a description.")
