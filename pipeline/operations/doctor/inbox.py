"""The iRODS inbox."""

from collections.abc import Iterator

from pipeline.base.text import counted
from pipeline.errors import MunimentError
from pipeline.operations.doctor import Diagnosis
from pipeline.site import Site


def examine(site: Site) -> Iterator[Diagnosis]:
    try:
        yield _inbox(site)
    except MunimentError as error:
        yield Diagnosis("inbox", "problem", str(error))


def _inbox(site: Site) -> Diagnosis:
    from pipeline.integrations.irods_inbox.zone import open_zone

    if not site.settings.inbox.irods:
        return Diagnosis("inbox", "skipped", "inbox.irods is not set, so no deposit is taken from iRODS.")
    with open_zone(site.settings.inbox) as zone:
        server, count = zone.inbox.check(), len(zone.inbox.keys())
        is_there = zone.inbox.has_collection()
    if not is_there:
        return Diagnosis("inbox", "problem", f"{server}, or the account may not read it. Make it, or grant access.")
    return Diagnosis("inbox", "ok", f"{server}. The account sees {counted(count, 'object')} in it.")
