"""Taking what a rejected package left in the outbox away, so that nobody sends it on by hand."""

from contextlib import suppress

from sqlalchemy import Engine

from pipeline.base import disk
from pipeline.catalog import packages
from pipeline.catalog.packages import PackageRecord
from pipeline.engine.run import stops
from pipeline.engine.step.journal import write_journal
from pipeline.engine.step.lease import Lease
from pipeline.message import Message, sentences
from pipeline.model.package_facts import DIP, SIPS_IN_OUTBOX
from pipeline.site import UPLOADED_DIPS, Site

_KEPT = Message("outbox-sip-kept", "It is kept in var/rejected-sips/.")
_ELIMINATE = Message("outbox-eliminate", "If it was sent on, have it eliminated there: the package is rejected.")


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
    said = [_what_became_of(path, record, path in withdrawn) for path in listed]
    dropped = {SIPS_IN_OUTBOX.key, DIP.key} if record[DIP] in listed else {SIPS_IN_OUTBOX.key}
    facts = {key: value for key, value in record.facts.items() if key not in dropped}
    lease.save(facts=facts, warnings=record.warnings | {"outbox": said})


def _what_became_of(path: str, record: PackageRecord, is_withdrawn: bool) -> str:
    if is_withdrawn:
        said = Message("outbox-withdrawn", "{path} was withdrawn, since the package is rejected.", path=path)
        return said if path == record[DIP] else sentences(said, _KEPT)
    if record.routing.rejected_unseen:
        said = Message(
            "outbox-fate-unknown",
            "{path} is not in the outbox. Whether the rejection withdrew it was lost with the catalog.",
            path=path,
        )
    else:
        said = Message("outbox-left", "{path} had left the outbox.", path=path)
    return sentences(said, _ELIMINATE)


def _note_withdrawn(lease: Lease, paths: list[str]) -> set[str]:
    """Note these paths in the journal, since a restored catalog lists them again. Returns all that it has."""
    before = set(lease.record.journal.get("withdrawn", []))
    folder = stops.folder_of(lease.site, lease.record)
    if not before.issuperset(paths) and disk.is_real_folder(folder):
        with suppress(OSError):  # A full disk must not leave them in the outbox.
            write_journal(lease, folder, withdrawn=sorted(before.union(paths)))
    return before.union(paths)


def withdraw_all_rejected(site: Site, catalog: Engine) -> None:
    """Withdraw what rejected packages still have in the outbox, after a crash or an upgrade."""
    for record in packages.in_states(catalog, "rejected"):
        if _listed(record) and (lease := Lease.acquire(site, catalog, record.id)):
            with lease:
                withdraw_from_outbox(lease)


def _listed(record: PackageRecord) -> list[str]:
    """What the record says lies in the outbox to be sent, from the site."""
    dip = record[DIP]
    return [*(record[SIPS_IN_OUTBOX] or []), *([dip] if dip and not dip.startswith(UPLOADED_DIPS) else [])]
