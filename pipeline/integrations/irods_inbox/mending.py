"""After an agency has mended, renamed or deleted a refused deposit: closing its package, and clearing its SIPs away.

Closing is a rejection, so the package's folder is kept whole. It may be the only copy of what was first deposited.
"""

import logging
from collections.abc import Iterable
from pathlib import Path

from pipeline import Reception
from pipeline.base import disk
from pipeline.base.digests import sha256_of
from pipeline.catalog.copies import stored_copy
from pipeline.catalog.intakes import known_package
from pipeline.catalog.packages import PackageRecord
from pipeline.connectors.targets.target import Content
from pipeline.engine.run.decisions import decide
from pipeline.engine.run.stops import folder_of
from pipeline.engine.workflow.model import REJECTED
from pipeline.integrations.irods_inbox.receipts import note_closed, receipts_beside
from pipeline.integrations.irods_inbox.zone import Zone
from pipeline.integrations.vitam.holdings import accepted, unanswered
from pipeline.message import Message, sentences
from pipeline.model.package_facts import VITAM_SENDINGS, IrodsDeposit

log = logging.getLogger("muniment")


def is_refused(record: PackageRecord) -> bool:
    """Whether the package has stopped, and VITAM is known to hold nothing of it."""
    return record.state in ("failed", "rejected") and not may_be_in_vitam(record)


def may_be_in_vitam(record: PackageRecord) -> bool:
    """Whether VITAM has archived a SIP of the package, or was sent one and has not been seen to refuse it."""
    return bool(accepted(record) or unanswered(record.recall(VITAM_SENDINGS) or [], record))


def close_package(reception: Reception, zone: Zone, record: PackageRecord, deposit: IrodsDeposit, why: str) -> None:
    """Reject a refused package, and delete its SIPs from iRODS. One that has an AIP is left to a person."""
    site, catalog = reception.site, reception.catalog
    if stored_copy(catalog, record.id):
        return
    if record.state == "failed":
        caution = Message("inbox-closed-only-copy", "This package may be the only copy of what was first deposited.")
        decide(site, catalog, record.id, REJECTED, reason=sentences(why, caution), at=record.step)
        record = known_package(catalog, record.id)
    if not is_refused(record):
        return
    receipt = receipts_beside(site, deposit["key"]).get(deposit["key"])
    originals = [taken.content for taken in receipt.objects.values()] if receipt else []
    folder = folder_of(site, record)
    for sip, (size, sha256) in deposit.get("sips", {}).items():
        if not zone.sips.stat(sip):
            continue
        content = Content(size, sha256)
        if not (_holds(folder, [content]) or (originals and _holds(folder, originals))):
            log.warning("The SIP %s stays in iRODS: %s no longer holds all that is in it.", sip, folder)
        elif zone.sips.verify(sip, content).state == "verified":
            zone.sips.delete(sip)
        else:
            log.warning("The SIP %s has been changed in iRODS since it was put there, and was not deleted.", sip)
    note_closed(site, deposit["key"])


def _holds(folder: Path, contents: Iterable[Content]) -> bool:
    """Whether each of these is the content of a file below the folder. The files are read to prove it."""
    missing = set(contents)
    sizes = {content.size for content in missing}
    for file in folder.rglob("*") if disk.is_real_folder(folder) else ():
        if missing and not file.is_symlink() and file.is_file() and (size := file.stat().st_size) in sizes:
            missing.discard(Content(size, sha256_of(file)))
    return not missing
