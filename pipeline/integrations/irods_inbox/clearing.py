"""Deleting an archived deposit from iRODS: the proof that nothing is lost by it, and the deletion."""

from collections.abc import Iterator, Mapping, Sequence

from pipeline import Package
from pipeline.catalog.copies import Copy
from pipeline.connectors.targets.driver import BLOCK
from pipeline.connectors.targets.target import Absent, Content, IrodsTarget
from pipeline.formats.irods_checksum import Checker, scheme_of, sha2_checksum
from pipeline.integrations.irods_inbox.agencies import path_in_deposit
from pipeline.integrations.irods_inbox.receipts import Receipt, Taken, receipts_beside
from pipeline.integrations.irods_inbox.zone import is_archived, open_zone
from pipeline.integrations.vitam.holdings import is_held
from pipeline.message import Message
from pipeline.model.file import File
from pipeline.model.package_facts import IrodsDeposit
from pipeline.site import Site
from pipeline.storage.aip.reading import DamagedAip, open_aip
from pipeline.storage.aip.store import Store, stored_among
from pipeline.storage.copies.bad_copies import report_from_step


class NotProved(Exception):
    """Nothing was deleted, since something might have been lost by it. The message says what."""


def clear_deposit(package: Package, deposit: IrodsDeposit) -> tuple[int, int]:
    """Delete a deposit's objects and its SIPs, and warn of each that has changed.

    Returns how many objects were deleted, and how many were no longer there.
    """
    receipt = _require_preserved(package, deposit)
    with open_zone(package.settings.inbox, deposit) as zone:
        if doubtful := list(_unconfirmed(zone.inbox, receipt)):
            reason = Message(
                "inbox-kept-unconfirmed",
                "what was archived of {paths} is not proved to have the checksum that iRODS lists. Have the agency "
                "compare it with its own, then delete the original by hand.",
                paths=doubtful[:20],
            )
            raise NotProved(reason)
        found = dict(_delete_unchanged(zone.inbox, receipt.objects))
        replaced = [key for key, deleted in found.items() if not deleted]
        # An agency's collection bears its permissions. It passes for a deposit until the settings name it.
        is_own_folder = deposit["name"] not in (*receipt.objects, *package.settings.inbox.agencies)
        if is_own_folder and not zone.inbox.delete_folder(deposit["name"]):
            warning = Message(
                "inbox-folder-kept",
                "{path} stays in iRODS: it holds objects that this package did not take.",
                path=deposit["path"],
            )
            package.warn(warning)
        _delete_sips(package, deposit, zone.sips)
    for key in replaced:
        warning = Message(
            "inbox-object-changed",
            "{inbox}/{path} has changed in iRODS since it was taken, and was not deleted.",
            inbox=zone.root,
            path=key,
        )
        package.warn(warning)
    return len(found) - len(replaced), len(receipt.objects) - len(found)


def _require_preserved(package: Package, deposit: IrodsDeposit) -> Receipt:
    """The deposit's receipt, if VITAM has archived every SIP and all that the receipt lists is preserved."""
    if not is_archived(package):
        raise NotProved(Message("inbox-kept-not-archived", "VITAM has not archived it."))
    if not (receipt := receipts_beside(package.site, deposit["key"]).get(deposit["key"])):
        raise NotProved(Message("inbox-kept-no-receipt", "the record of what was taken is gone from var/inbox/."))
    if missing := _unpreserved(package.site, deposit["name"], receipt, package.entries, package.copies()):
        reason = Message(
            "inbox-kept-unpreserved", "neither VITAM nor the AIP holds {paths} as deposited.", paths=missing[:20]
        )
        raise NotProved(reason)
    return receipt


def _delete_sips(package: Package, deposit: IrodsDeposit, sips: IrodsTarget) -> None:
    for sip, content in deposit.get("sips", {}).items():
        state = sips.verify(sip, Content(*content)).state
        if state == "verified":
            sips.delete(sip)
        elif state != "missing":
            warning = Message(
                "inbox-sip-changed",
                "{sip} has been changed in iRODS since it was put there, and was not deleted.",
                sip=sip,
            )
            package.warn(warning)


def _unpreserved(site: Site, name: str, receipt: Receipt, entries: Sequence[File], copies: Sequence[Copy]) -> list[str]:
    """The objects whose bytes, as we took them, are neither in an accepted SIP nor in the stored AIP."""
    deposited = {(entry.original_path, entry.sha256): entry for entry in entries if entry.origin == "deposit"}
    found = {key: deposited.get((path_in_deposit(name, key), taken.sha256)) for key, taken in receipt.objects.items()}
    unsent = {key: entry for key, entry in found.items() if not (entry and is_held(entry))}
    stored = _stored(site, copies) if unsent else {}
    return [key for key, entry in unsent.items() if not entry or stored.get(f"data/{entry.path}") != entry.sha256]


def _stored(site: Site, copies: Sequence[Copy]) -> Mapping[str, str]:
    """The digests of what the AIP holds, if it is there and sound."""
    if (copy := stored_among(copies)) is None:
        return {}
    (store := Store(site)).require()
    try:
        with open_aip(store.root / copy.location) as aip:
            if copy.is_stale():
                aip.validate(None)
            present = aip.names()
            return {path: digest for path, digest in aip.manifest().items() if path in present}
    except (DamagedAip, FileNotFoundError):
        report_from_step(site, copy, "delete-from-irods")
        return {}


def _unconfirmed(inbox: IrodsTarget, receipt: Receipt) -> Iterator[str]:
    """The unchanged objects that have a checksum in iRODS which is not proved to be that of the bytes that we took.

    The checksum may be in an unknown scheme, or have been stored since. In the second case the object is read again.
    """
    for key, taken in receipt.objects.items():
        listed = inbox.stat(key)
        if listed is None or not taken.is_still(listed):
            continue
        stored = listed.checksum.splitlines()
        known = [checksum for checksum in stored if scheme_of(checksum)]
        confirmed = [sha2_checksum(taken.sha256), *receipt.confirmed.get(key, [])]
        others = [checksum for checksum in known if checksum not in confirmed]
        if (stored and not known) or (others and not _has_checksums(inbox, key, taken, others)):
            yield key


def _has_checksums(inbox: IrodsTarget, key: str, taken: Taken, checksums: list[str]) -> bool:
    wanted = [*checksums, sha2_checksum(taken.sha256)]
    checker = Checker(wanted)
    try:
        for start in range(0, taken.size, BLOCK):
            checker.update(inbox.read(key, start, BLOCK))
    except Absent:
        return False
    return all(map(checker.confirms, wanted))


def _delete_unchanged(inbox: IrodsTarget, objects: Mapping[str, Taken]) -> Iterator[tuple[str, bool]]:
    """Delete each object that has the bytes and the date that we took. Yields each that is there, and if it went."""
    for key, taken in objects.items():
        if (listed := inbox.stat(key)) is None:
            continue
        # Reading a big object takes long enough for it to be replaced, so the catalog is asked again, last.
        if taken.is_still(listed) and inbox.verify(key, taken.content).state == "verified":
            if taken.is_still(inbox.stat(key)):
                inbox.delete(key)
                yield key, True
                continue
        yield key, False
