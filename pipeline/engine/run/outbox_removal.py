"""Taking what a rejected package left in the outbox away, so that nobody sends it on by hand."""

from contextlib import suppress

from sqlalchemy import Engine

from pipeline.base import disk
from pipeline.catalog import packages, schema
from pipeline.catalog.packages import PackageRecord
from pipeline.engine.run import stops
from pipeline.engine.step.journal import write_journal
from pipeline.engine.step.lease import Lease
from pipeline.model.package_facts import DIP, SIPS_IN_OUTBOX
from pipeline.site import UPLOADED_DIPS, Site


def withdraw_from_outbox(lease: Lease) -> None:
    """Delete its DIP, and move its SIPs to `var/rejected-sips/`: people may have emptied the package's own folder."""
    site, record = lease.site, lease.record
    # By name, since a crash may have come between laying one there and recording that.
    named = (*site.outbox.glob(f"seda/*{record.id}*"), *site.outbox.glob(f"dip/*{record.id}*"))
    waiting = [path for path in named if stops.id_in_name(path.name) == record.id]
    waiting += [site.root / path for path in _listed(record) if (site.root / path).exists()]
    withdrawn = _note_withdrawn(lease, [path for path in _listed(record) if site.root / path in waiting])
    for path in set(waiting):
        if path.is_file():
            disk.make_folders(site.var / "rejected-sips")
            (site.var / "rejected-sips").chmod(0o700)
            disk.move_file(path, site.var / "rejected-sips" / path.name)
        disk.delete(path)
        disk.sync(path.parent)
    if not (listed := _listed(record)):
        return
    gone = "had left the outbox."
    if record.routing.rejected_unseen:
        gone = "is not in the outbox. Whether the rejection withdrew it was lost with the catalog."
    said = [
        f"{path} was withdrawn, since the package is rejected.{_where_kept(path)}"
        if path in withdrawn
        else f"{path} {gone} If it was sent on, have it eliminated there: the package is rejected."
        for path in listed
    ]
    dropped = {SIPS_IN_OUTBOX.key, DIP.key} if record[DIP] in listed else {SIPS_IN_OUTBOX.key}
    facts = {key: value for key, value in record.facts.items() if key not in dropped}
    lease.save(facts=facts, warnings=record.warnings | {"outbox": said})


def _where_kept(path: str) -> str:
    return " It is kept in var/rejected-sips/." if path.startswith("outbox/seda/") else ""


def _note_withdrawn(lease: Lease, paths: list[str]) -> set[str]:
    """These and all that were withdrawn before. The journal has them, since a restored catalog lists them again."""
    before = set(lease.record.journal.get("withdrawn", []))
    folder = stops.folder_of(lease.site, lease.record)
    if not before.issuperset(paths) and disk.is_real_folder(folder):
        with suppress(OSError):  # A full disk must not leave them in the outbox.
            write_journal(lease, folder, withdrawn=sorted(before.union(paths)))
    return before.union(paths)


def withdraw_all_rejected(site: Site, catalog: Engine) -> None:
    """For rejections that a crash cut short, and those of a release that withdrew nothing."""
    for record in packages.where(catalog, schema.packages.c.state == "rejected"):
        if _listed(record) and (lease := Lease.acquire(site, catalog, record.id)):
            with lease:
                withdraw_from_outbox(lease)


def _listed(record: PackageRecord) -> list[str]:
    """What the record says lies in the outbox to be sent, from the site."""
    dip = record[DIP]
    return [*(record[SIPS_IN_OUTBOX] or []), *([dip] if dip and not dip.startswith(UPLOADED_DIPS) else [])]
