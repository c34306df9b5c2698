"""The iRODS inbox."""

from collections.abc import Iterator

from pipeline.base.text import counted
from pipeline.errors import MunimentError
from pipeline.operations.doctor import Finding
from pipeline.site import Site


def examine(site: Site) -> Iterator[Finding]:
    try:
        yield _inbox(site)
    except MunimentError as error:
        yield Finding("inbox", "problem", str(error))


def _inbox(site: Site) -> Finding:
    from pipeline.integrations.irods_inbox.zone import open_zone

    if not site.settings.inbox.irods:
        return Finding("inbox", "skipped", "inbox.irods is not set, so no deposit is taken from iRODS.")
    with open_zone(site.settings.inbox) as zone:
        server, count = zone.inbox.check(), len(zone.inbox.keys())
    if server.endswith("not there yet"):
        return Finding("inbox", "problem", f"{server}, or the account may not read it. Make it, or grant access.")
    return Finding("inbox", "ok", f"{server}. The account sees {counted(count, 'object')} in it.")
