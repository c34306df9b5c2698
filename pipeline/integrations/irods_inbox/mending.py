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
from pipeline.integrations.irods_inbox.zone import CLOSED, Zone
from pipeline.integrations.vitam.holdings import accepted, unanswered
from pipeline.message import Message, sentences
from pipeline.model.package_facts import VITAM_SENDINGS, IrodsDeposit

log = logging.getLogger("muniment")
_REFUSALS = (
    "bag-invalid structure-invalid empty-deposit checksum-mismatch virus-found metadata-invalid container-unreadable "
    "limit-exceeded path-too-long seda-description-invalid seda-refused vitam-refused depositor-unknown "
    "deposit-superseded"
).split()
"""The failures that an agency can mend. After any other the deposit may be good, and the archive must retry it."""


def is_refused(record: PackageRecord) -> bool:
    """Whether the package was rejected or its deposit found at fault, and VITAM is known to hold nothing of it."""
    at_fault = record.state == "failed" and record.error is not None and record.error["code"] in _REFUSALS
    return (at_fault or record.state == "rejected") and not may_be_in_vitam(record)


def may_be_in_vitam(record: PackageRecord) -> bool:
    """Whether VITAM has archived a SIP of the package, or was sent one and has not been seen to refuse it."""
    return bool(accepted(record) or unanswered(record.recall(VITAM_SENDINGS) or [], record))


def close_package(reception: Reception, zone: Zone, record: PackageRecord, deposit: IrodsDeposit, why: str) -> None:
    """Reject a refused package, and delete its SIPs if the settings allow. One with an AIP is left to a person."""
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
        if not site.settings.inbox.clears_refused_sips:
            log.info("The refused SIP %s stays in iRODS: inbox.delete_refused_sips is off.", sip)
        elif not (_holds(folder, [content]) or (originals and _holds(folder, originals))):
            log.warning("The SIP %s stays in iRODS: %s no longer holds all that is in it.", sip, folder)
        elif zone.sips.verify(sip, content).state == "verified":
            zone.sips.delete(sip)
            log.info("The refused SIP %s was deleted from iRODS. What was deposited is kept in %s.", sip, folder)
            continue
        else:
            log.warning("The SIP %s has been changed in iRODS since it was put there, and was not deleted.", sip)
        zone.sips.label(sip, {CLOSED: why})
    note_closed(site, deposit["key"])


def _holds(folder: Path, contents: Iterable[Content]) -> bool:
    """Whether each of these is the content of a file below the folder. The files are read to prove it."""
    missing = set(contents)
    sizes = {content.size for content in missing}
    for file in folder.rglob("*") if disk.is_real_folder(folder) else ():
        if missing and not file.is_symlink() and file.is_file() and (size := file.stat().st_size) in sizes:
            missing.discard(Content(size, sha256_of(file)))
    return not missing
