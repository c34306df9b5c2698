"""The staff's group."""

from collections.abc import Iterator

from pipeline.engine.doctor import Finding
from pipeline.errors import Unavailable
from pipeline.site import Site
from pipeline.storage.permissions import Permissions


def examine(site: Site) -> Iterator[Finding]:
    if group := site.settings.permissions.group:
        try:
            Permissions.of(site.settings.permissions)
            yield Finding("permissions", "ok", f"Packages can be given to the group {group}.")
        except Unavailable as error:
            yield Finding("permissions", "problem", str(error))
