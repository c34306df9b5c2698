"""One look at the inbox: each complete deposit becomes a package, once, and a mended one closes the last."""

import json
import logging
import os
import shutil
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

from pipeline import Reception
from pipeline.base import disk
from pipeline.base.digests import digest_stream
from pipeline.catalog.intakes import known_package, stopped_from_intake
from pipeline.catalog.packages import PackageRecord
from pipeline.connectors.targets.target import Absent, Listed
from pipeline.errors import MunimentError, Unavailable
from pipeline.formats.irods_checksum import Checker, scheme_of, sha2_checksum
from pipeline.integrations.irods_inbox.agencies import accounts_of, deposit_name, note_accounts, path_in_deposit
from pipeline.integrations.irods_inbox.mending import close_package, is_refused, may_be_in_vitam
from pipeline.integrations.irods_inbox.receipts import (
    KEY_PREFIX,
    Receipt,
    Taken,
    first_key,
    free_key,
    is_closed,
    is_key,
    key_of,
    receipt_file,
    receipts_beside,
)
from pipeline.integrations.irods_inbox.sightings import first_seen
from pipeline.integrations.irods_inbox.zone import AGENCY, TAKEN, Zone, is_archived, refusal
from pipeline.message import Message
from pipeline.model.package_facts import DEPOSITED_BY, IRODS_DEPOSIT, VITAM_SENDINGS, IrodsDeposit

log = logging.getLogger("muniment")
_WORTH_WAITING = 10
"""Seconds. A deposit that will have settled by then is waited for, and any other is left to a later look."""


@lru_cache(maxsize=1000)
def _warn_once(message: str) -> None:
    log.warning("%s", message)


@dataclass(frozen=True)
class InboxScan:
    reception: Reception
    zone: Zone

    def take_deposits(self) -> None:
        """Take each deposit that has settled, then close the refused packages that the agency has moved on from."""
        deposits = defaultdict(list)
        for listed in self.zone.inbox.keys():
            deposits[deposit_name(self.reception.site.settings.inbox, listed.key)].append(listed)
        states = {name: _state(f"{self.zone.root}/{name}", objects) for name, objects in deposits.items()}
        left = list(self._left_behind(deposits))
        seen = first_seen(self.reception.site, [*states.values(), *(state for *_, state in left)])
        for name, objects in deposits.items():
            with self._trying(f"{self.zone.root}/{name} was not taken"):
                self._consider(name, objects, seen[states[name]])
        for record, deposit, state in left:
            with self._trying(f"The package {record.id} was not closed"):
                self._consider_closing(record, deposit, state, seen[state])

    def publish_states(self) -> None:
        """Update the AVUs where no step can: while a reply is awaited, and after a failure at any step."""
        for record, deposit in self._stopped():
            if record.waits_on == "server":
                continue
            reason, sendings = _reason(record), record.recall(VITAM_SENDINGS) or []
            # What was last published is kept only to spare iRODS the same writes at each look.
            news = json.dumps([reason, sendings])
            told = receipt_file(self.reception.site, deposit["key"]).with_suffix(".told")
            if not told.exists() or told.read_text() != news:
                self.zone.publish(record.id, record, sendings, reason)
                disk.make_folders(told.parent)
                disk.write_text(told, news)

    @contextmanager
    def _trying(self, loss: str) -> Iterator[None]:
        try:
            yield
        except (MunimentError, OSError) as error:
            self.zone.inbox.check()  # If the server is down, the other deposits need not be tried.
            _warn_once(f"{loss}, and will be tried again. {error}")

    def _stopped(self) -> Iterator[tuple[PackageRecord, IrodsDeposit]]:
        """The packages from this inbox that wait, have failed or were rejected, but for those that we have closed."""
        for record in stopped_from_intake(self.reception.catalog, KEY_PREFIX):
            deposit = record[IRODS_DEPOSIT]
            if deposit and deposit["path"] == f"{self.zone.root}/{deposit['name']}":
                if not is_closed(self.reception.site, deposit["key"]):
                    yield record, deposit

    def _left_behind(self, deposits: Mapping[str, list[Listed]]) -> Iterator[tuple[PackageRecord, IrodsDeposit, str]]:
        """Each refused package whose deposit is no longer as it was taken, with the state that it is in now."""
        for record, deposit in self._stopped():
            if is_refused(record):
                objects = deposits.get(deposit["name"]) or self.zone.objects_of(deposit["name"])
                is_agency = deposit["name"] in self.reception.site.settings.inbox.agencies
                if is_agency or key_of(deposit["path"], objects) != first_key(deposit["key"]):
                    yield record, deposit, _state(deposit["path"], objects)

    def _consider_closing(self, record: PackageRecord, deposit: IrodsDeposit, state: str, since: float) -> None:
        """Close a refused package if its deposit has been taken again, or nothing of it has been there for `settle`."""
        site, path = self.reception.site, deposit["path"]
        objects = self.zone.objects_of(deposit["name"])
        if _state(path, objects) != state:
            return
        if deposit["name"] in site.settings.inbox.agencies:
            why = Message(
                "inbox-closed-agency",
                "{path} is now an agency's collection, and each deposit in it becomes a package of its own.",
                path=path,
            )
        elif successor := self.reception.find(free_key(site, key_of(path, objects))):
            # It is an earlier package, if the agency has withdrawn what it had added to an archived deposit.
            self.zone.publish_archived(deposit["name"], successor, known_package(self.reception.catalog, successor))
            why = Message(
                "inbox-closed-mended",
                "{path} was mended in iRODS, and is now the package {id}.",
                path=path,
                id=successor,
            )
        elif time.monotonic() - since >= site.settings.inbox.settle and self._is_withdrawn(deposit, objects):
            why = Message("inbox-closed-withdrawn", "{path} was deleted, renamed or replaced in iRODS.", path=path)
        else:
            return
        close_package(self.reception, self.zone, record, deposit, why)

    def _is_withdrawn(self, deposit: IrodsDeposit, objects: list[Listed]) -> bool:
        """Whether none of the objects that were taken is among those that are there now."""
        # Under an earlier release only the archive could delete an original, and it may mean to retry the package.
        if "account" not in deposit or not all(listed.ready for listed in objects):
            return False
        # iRODS shows what we may no longer read as absent.
        if self.zone.inbox.permissions(deposit["name"].rpartition("/")[0]) is None:
            return False
        receipt = receipts_beside(self.reception.site, deposit["key"]).get(deposit["key"])
        if receipt is None:
            return not objects
        return not any((taken := receipt.objects.get(listed.key)) and taken.is_still(listed) for listed in objects)

    def _consider(self, name: str, objects: list[Listed], unchanged_since: float) -> None:
        """Take what is new in a deposit, if it has settled and no package is still at work on it."""
        site, path = self.reception.site, f"{self.zone.root}/{name}"
        if self.reception.find(key := free_key(site, key_of(path, objects))):
            return
        # iRODS counts whole seconds, so a change within the newest one would go unseen.
        wait = unchanged_since + 1 + site.settings.inbox.settle - time.monotonic()
        if wait > _WORTH_WAITING:
            return
        if unready := next((listed for listed in objects if not listed.ready), None):
            _warn_once(f"{path} is not complete: the upload of {unready.key} has not ended, or broke off.")
            return
        receipt, wanted = Receipt(key), {listed.key: listed for listed in objects}
        labels = self.zone.inbox.labels(name)
        if AGENCY in labels:
            _warn_once(f"{path} is not taken: it is an agency's collection, but inbox.agencies does not name it.")
            return
        taken_as = labels.get(TAKEN, "")
        last: PackageRecord | None = None
        beside = receipts_beside(site, key).values()
        for earlier in (*beside, *self._before_renaming(name, taken_as), *self._before_agency(name, objects)):
            if not (known := self.reception.find(earlier.key)):
                continue
            record = known_package(self.reception.catalog, known)
            same = {item for item, taken in earlier.objects.items() if taken.is_still(wanted.get(item))}
            if record.state == "completed" or is_archived(record):
                wanted = {item: listed for item, listed in wanted.items() if item not in same}
                last = record if earlier.key == taken_as else last
            elif record.state == "rejected" or (record.state == "failed" and not may_be_in_vitam(record)):
                receipt.replaces += [known] if same else []
            else:
                _warn_once(f"{path} has changed. What is new in it is taken once the package {known} has ended.")
                return
        if last and not wanted and labels.get("ARCHIVED") == "False":  # It was renamed while under way.
            self.zone.publish_archived(name, last.id, last)
        # The AVU speaks for a catalog that has been rebuilt, or restored from a backup.
        is_known = is_key(taken_as) and first_key(taken_as) == first_key(key) and not is_closed(site, taken_as)
        if wanted and not is_known:
            time.sleep(max(wait, 0))
            self._take(name, list(wanted.values()), receipt)

    def _before_renaming(self, name: str, taken_as: str) -> Iterator[Receipt]:
        """The receipts of a deposit under its earlier name, as if it had had this one. AVUs follow a renaming."""
        if not (is_key(taken_as) and (known := self.reception.find(taken_as))):
            return
        deposit = known_package(self.reception.catalog, known)[IRODS_DEPOSIT]
        if deposit and (before := deposit["name"]) != name:
            for receipt in receipts_beside(self.reception.site, taken_as).values():
                objects = {name + key.removeprefix(before): taken for key, taken in receipt.objects.items()}
                yield Receipt(receipt.key, objects)

    def _before_agency(self, name: str, objects: list[Listed]) -> Iterator[Receipt]:
        """The receipts that hold any of it, from when its agency's whole collection passed for one deposit."""
        if collection := name.rpartition("/")[0]:
            for receipt in self._receipts_of_agencies[collection]:
                if any(listed.key in receipt.objects for listed in objects):
                    yield receipt

    @cached_property
    def _receipts_of_agencies(self) -> dict[str, list[Receipt]]:
        site = self.reception.site
        return {
            agency: list(receipts_beside(site, key_of(f"{self.zone.root}/{agency}", [])).values())
            for agency in site.settings.inbox.agencies
        }

    def _take(self, name: str, wanted: list[Listed], receipt: Receipt) -> None:
        """Download these objects and make a package of them, unless the deposit changes meanwhile."""
        reception, path = self.reception, f"{self.zone.root}/{name}"
        collection, _, title = name.rpartition("/")
        with reception.staging() as folder:
            if (needed := sum(listed.size for listed in wanted)) > shutil.disk_usage(folder).free:
                raise Unavailable(f"The site's disk has no room for its {needed:,} bytes.")
            (deposit := folder / "deposit").mkdir()
            try:
                for listed in wanted:
                    self._fetch(listed, deposit / path_in_deposit(name, listed.key), receipt)
            except Absent:
                if key_of(path, self.zone.objects_of(name)) == first_key(receipt.key):
                    raise
            creators, now = self.zone.inbox.creators(name), self.zone.objects_of(name)
            if _state(path, now) != first_key(receipt.key) or not creators.keys() >= receipt.objects.keys():
                return  # It changed as we read it.
            if len(wanted) == len(now):
                for below in self.zone.inbox.folders(name):
                    (deposit / path_in_deposit(name, below.key)).mkdir(parents=True, exist_ok=True)
            receipt.save(reception.site)
            origin = IrodsDeposit(name=name, path=path, key=receipt.key)
            note_accounts(origin, {key: creators[key] for key in receipt.objects})
            facts = {IRODS_DEPOSIT: origin, DEPOSITED_BY: ", ".join(accounts_of(origin))}
            known = reception.submit(
                deposit, title, reception.site.settings.inbox.workflow, key=receipt.key, facts=facts
            )
        self.zone.publish(known, known_package(reception.catalog, known), [])
        if collection:  # Should the agency be dropped from the settings, its collection must not pass for one deposit.
            self.zone.inbox.label(collection, {AGENCY: collection})

    def _fetch(self, listed: Listed, file: Path, receipt: Receipt) -> None:
        file.parent.mkdir(parents=True, exist_ok=True)
        size, sha256 = self.zone.inbox.download(listed.key, file)
        stored = listed.checksum.splitlines()
        known = [checksum for checksum in stored if scheme_of(checksum)]
        if size != listed.size or not _has_checksums(file, sha256, known):
            raise Unavailable(f"{listed.key} does not have the size or the checksum that iRODS lists. Put it again.")
        os.utime(file, (listed.modified, listed.modified))
        receipt.objects[listed.key] = Taken(size, listed.modified, sha256)
        if known:
            receipt.confirmed[listed.key] = known
        elif stored:
            receipt.unchecked[listed.key] = stored[0]


def _state(path: str, objects: list[Listed]) -> str:
    """What must stay the same while a deposit settles."""
    return key_of(path, objects) + ("" if all(listed.ready for listed in objects) else "-unready")


def _has_checksums(file: Path, sha256: str, checksums: list[str]) -> bool:
    """Whether the file has each of these iRODS checksums. It is read again only if one is not its SHA-256."""
    others = [checksum for checksum in checksums if checksum != sha2_checksum(sha256)]
    if not others:
        return True
    checker = Checker(others)
    with file.open("rb") as stream:
        digest_stream(stream, algorithms=(), copy_to=checker.update)
    return all(map(checker.confirms, others))


def _reason(record: PackageRecord) -> str:
    """The AVU REASON of a package that has stopped. Empty if it only waits."""
    if record.state == "waiting":
        return ""
    if error := record.error:
        refused = refusal(record) if error["code"] in ("seda-refused", "vitam-refused") else ""
        return refused or " ".join([f"{error['code']}: {error['message']}", *error["problems"][:20]])
    return record.message
