"""What a target itself lists, whoever put it there, and what that shows of the copies in the catalog."""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Engine

from pipeline.base.plain_paths import is_plain_absolute_path
from pipeline.catalog.copies import Copy, copies_in
from pipeline.catalog.replicated import running_ids
from pipeline.connectors.targets.target import IrodsTarget, Listed
from pipeline.errors import UsageError
from pipeline.settings.replicas import DirectorySettings, IrodsSettings
from pipeline.site import Site
from pipeline.storage.copies.bad_copies import report_suspects
from pipeline.storage.copies.earlier_replicas import handle_of
from pipeline.storage.copies.targets import OpenTargets, open_target


class ListedFile(NamedTuple):
    key: str
    size: int
    modified: float
    ready: bool
    checksum: str
    handle: str | None
    labels: dict[str, str]
    """Like `handle`, only in iRODS: the AVUs."""


def list_files(site: Site, catalog: Engine | None, name: str, folder: str = "") -> list[ListedFile]:
    """All that a target lists below a folder. With a catalog, copies that it lacks are recorded.

    In iRODS the folder may be any full path that the account can read, and the keys are then full paths too.
    A full path that leads nowhere raises UsageError, so that it is not taken for an empty folder.
    """
    settings, is_full = open_target(site, name).settings, folder.startswith("/") and bool(folder.strip("/"))
    known, inside = copies_in(catalog, name) if catalog else [], folder.strip("/")
    if isinstance(settings, DirectorySettings) and is_full and Path(folder).is_relative_to(settings.path):
        inside, is_full = "/".join(Path(folder).relative_to(settings.path).parts), False
    with OpenTargets(site) as targets:
        with targets.using(name) as target:
            in_zone = (
                _in_zone(name, settings, f"/{inside}") if is_full and isinstance(settings, IrodsSettings) else None
            )
            if isinstance(settings, IrodsSettings) and in_zone is not None:
                top, (listed, labels) = f"{settings.collection}/", in_zone
                inside = f"/{inside}"
            else:
                top, listed = "", target.keys(inside)
                labels = target.all_labels() if listed else {}
                if is_full and not listed:
                    raise _nothing_at(name, folder, settings.place, isinstance(settings, IrodsSettings))
        if catalog:
            below = [copy for copy in known if not inside or f"{top}{copy.location}".startswith(f"{inside}/")]
            against_listing(targets, catalog, below, [item._replace(key=item.key.removeprefix(top)) for item in listed])
    files = []
    for item in listed:
        own = labels.get(item.key, {})
        handle = handle_of(item.key, own) if isinstance(settings, IrodsSettings) else None
        files.append(ListedFile(*item, handle, own))
    return files


def against_listing(
    targets: OpenTargets, catalog: Engine, known: Sequence[Copy], listed: Sequence[Listed]
) -> list[Copy]:
    """Record which copies a target's listing shows to be missing or of another size. Returns all, as they now stand."""
    sizes = {item.key: item.size for item in listed}
    running = running_ids(catalog)  # A step may be replacing a replica just now.
    suspects = (copy for copy in known if sizes.get(copy.location) != copy.size and copy.package_id not in running)
    findings = report_suspects(targets, catalog, suspects, "a listing of the target")
    states = {(finding.id, finding.location): finding.state for finding in findings}
    return [
        replace(copy, state=state, checked=time.time())
        if (state := states.get((copy.package_id, copy.location)))
        else copy
        for copy in known
    ]


def _in_zone(name: str, settings: IrodsSettings, path: str) -> tuple[list[Listed], dict[str, dict[str, str]]] | None:
    """The data objects below a collection and their AVUs, by full path. None if the account sees no such collection."""
    is_in_a_zone = path.split("/")[1] in (settings.zone, settings.collection.split("/")[1])
    if not is_in_a_zone or not is_plain_absolute_path(path):
        return None
    with IrodsTarget(name, settings.model_copy(update={"collection": path})) as there:
        if not there.has_collection():
            return None
        listed = [item._replace(key=f"{path}/{item.key}") for item in there.keys()]
        return listed, {f"{path}/{key}": labels for key, labels in there.all_labels().items()}


def _nothing_at(name: str, folder: str, place: str, is_irods: bool) -> UsageError:
    if is_irods:
        return UsageError(
            f"{name} has no collection {folder} that its account may read. Give a collection's full path, "
            f"or a folder inside the target, which is the {place}."
        )
    return UsageError(f"{name} has nothing at {folder}. Give a folder inside the target, which is the {place}.")
