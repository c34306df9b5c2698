"""The iRODS inbox, and each agency's collection in it."""

from collections.abc import Iterator

from pipeline.base.text import counted
from pipeline.errors import MunimentError
from pipeline.operations.doctor import Diagnosis
from pipeline.site import Site


def examine(site: Site) -> Iterator[Diagnosis]:
    if not site.settings.inbox.irods:
        yield Diagnosis("inbox", "skipped", "inbox.irods is not set, so no deposit is taken from iRODS.")
        return
    try:
        yield from _inbox(site)
    except MunimentError as error:
        yield Diagnosis("inbox", "problem", str(error))


def _inbox(site: Site) -> Iterator[Diagnosis]:
    from pipeline.integrations.irods_inbox.permissions import PermissionCheck
    from pipeline.integrations.irods_inbox.zone import open_zone

    settings = site.settings.inbox
    with open_zone(settings) as zone:
        server, count = zone.inbox.check(), len(zone.inbox.keys())
        if not zone.inbox.has_collection():
            yield Diagnosis("inbox", "problem", f"{server}, or the account may not read it. Make it, or grant access.")
            return
        yield Diagnosis("inbox", "ok", f"{server}. The account sees {counted(count, 'object')} in it.")
        check = PermissionCheck(settings, zone)
        yield from (Diagnosis("inbox", "warning", risk) for risk in check.risks_of_inbox())
        yield from (Diagnosis("inbox", "problem", fault) for fault in check.faults_of_sips())
        for agency in settings.agencies:
            subject, faults = f"agency {agency}", list(check.faults_of_agency(agency))
            yield from (Diagnosis(subject, "problem", fault) for fault in faults)
            if not faults:
                accounts = ", ".join(sorted(settings.accounts_of(agency)))
                yield Diagnosis(subject, "ok", f"{zone.root}/{agency} is open to {accounts}, and to no other agency.")
