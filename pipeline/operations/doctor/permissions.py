"""The staff's group."""

from collections.abc import Iterator

from pipeline.errors import Unavailable
from pipeline.operations.doctor import Diagnosis
from pipeline.processing.permissions import Permissions
from pipeline.site import Site


def examine(site: Site) -> Iterator[Diagnosis]:
    if group := site.settings.permissions.group:
        try:
            Permissions.of(site.settings.permissions)
            yield Diagnosis("permissions", "ok", f"Packages can be given to the group {group}.")
        except Unavailable as error:
            yield Diagnosis("permissions", "problem", str(error))
