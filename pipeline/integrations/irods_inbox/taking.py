"""One look at the inbox: each complete deposit becomes a package, once."""

import json
import logging
import os
import shutil
import time
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from pipeline import Reception
from pipeline.base import disk
from pipeline.base.digests import digest_stream
from pipeline.catalog.intakes import known_package, stopped_from_intake
from pipeline.catalog.packages import PackageRecord
from pipeline.connectors.targets.target import Absent, Listed
from pipeline.errors import MunimentError, Unavailable
from pipeline.formats.irods_checksum import Checker, scheme_of, sha2_checksum
from pipeline.integrations.irods_inbox.receipts import (
    KEY_PREFIX,
    Receipt,
    Taken,
    key_of,
    receipt_file,
    receipts_beside,
)
from pipeline.integrations.irods_inbox.sightings import first_seen
from pipeline.integrations.irods_inbox.zone import TAKEN, Zone, is_archived, refusal
from pipeline.integrations.vitam.holdings import accepted, unanswered
from pipeline.model.package_facts import IRODS_DEPOSIT, VITAM_SENDINGS, IrodsDeposit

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
        deposits = defaultdict(list)
        for listed in self.zone.inbox.keys():
            deposits[listed.key.partition("/")[0]].append(listed)
        states = {name: _state(f"{self.zone.root}/{name}", objects) for name, objects in deposits.items()}
        seen = first_seen(self.reception.site, states.values())
        for name, objects in deposits.items():
            try:
                self._consider(name, objects, seen[states[name]])
            except (MunimentError, OSError) as error:
                self.zone.inbox.check()  # If the server is down, the other deposits need not be tried.
                _warn_once(f"{self.zone.root}/{name} was not taken, and will be tried again. {error}")

    def publish_states(self) -> None:
        """Update the AVUs where no step can: while a reply is awaited, and after a failure at any step."""
        for record in stopped_from_intake(self.reception.catalog, KEY_PREFIX):
            deposit = record[IRODS_DEPOSIT]
            if record.waits_on == "server" or not deposit or deposit["path"].rpartition("/")[0] != self.zone.root:
                continue
            reason, sendings = _reason(record), record.recall(VITAM_SENDINGS) or []
            # What was last published is kept only to spare iRODS the same writes at each look.
            news = json.dumps([reason, sendings])
            told = receipt_file(self.reception.site, deposit["key"]).with_suffix(".told")
            if not told.exists() or told.read_text() != news:
                self.zone.publish(record.id, record, sendings, reason)
                disk.make_folders(told.parent)
                disk.write_text(told, news)

    def _consider(self, name: str, objects: list[Listed], unchanged_since: float) -> None:
        """Take what is new in a deposit, if it has settled and no package is still at work on it."""
        site, path = self.reception.site, f"{self.zone.root}/{name}"
        if self.reception.find(key := key_of(path, objects)):
            return
        # iRODS counts whole seconds, so a change within the newest one would go unseen.
        wait = unchanged_since + 1 + site.settings.inbox.settle - time.monotonic()
        if wait > _WORTH_WAITING:
            return
        if unready := next((listed for listed in objects if not listed.ready), None):
            _warn_once(f"{path} is not complete: the upload of {unready.key} has not ended, or broke off.")
            return
        receipt, wanted = Receipt(key), {listed.key: listed for listed in objects}
        for earlier in receipts_beside(site, key).values():
            if not (known := self.reception.find(earlier.key)):
                continue
            record = known_package(self.reception.catalog, known)
            same = {item for item, taken in earlier.objects.items() if taken.is_still(wanted.get(item))}
            if record.state == "completed" or is_archived(record):
                wanted = {item: listed for item, listed in wanted.items() if item not in same}
            elif record.state == "rejected" or (record.state == "failed" and not _may_be_in_vitam(record)):
                receipt.replaces += [known] if same else []
            else:
                _warn_once(f"{path} has changed. What is new in it is taken once the package {known} has ended.")
                return
        # The AVU speaks for a catalog that has been rebuilt, or restored from a backup.
        if wanted and self.zone.inbox.labels(name).get(TAKEN) != key:
            time.sleep(max(wait, 0))
            self._take(name, list(wanted.values()), receipt)

    def _take(self, name: str, wanted: list[Listed], receipt: Receipt) -> None:
        """Download these objects and make a package of them, unless the deposit changes meanwhile."""
        reception, path = self.reception, f"{self.zone.root}/{name}"
        with reception.staging() as folder:
            if (needed := sum(listed.size for listed in wanted)) > shutil.disk_usage(folder).free:
                raise Unavailable(f"The site's disk has no room for its {needed:,} bytes.")
            (deposit := folder / "deposit").mkdir()
            try:
                for listed in wanted:
                    self._fetch(listed, deposit / listed.key.removeprefix(f"{name}/"), receipt)
            except Absent:
                if key_of(path, self.zone.objects_of(name)) == receipt.key:
                    raise
            now = self.zone.objects_of(name)
            if key_of(path, now) != receipt.key or not all(listed.ready for listed in now):
                return  # It changed as we read it.
            if len(wanted) == len(now):
                for collection in self.zone.inbox.folders(name):
                    (deposit / collection.key.removeprefix(f"{name}/")).mkdir(parents=True, exist_ok=True)
            receipt.save(reception.site)
            facts = {IRODS_DEPOSIT: IrodsDeposit(name=name, path=path, key=receipt.key)}
            known = reception.submit(
                deposit, name, reception.site.settings.inbox.workflow, key=receipt.key, facts=facts
            )
        self.zone.publish(known, known_package(reception.catalog, known), [])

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


def _may_be_in_vitam(record: PackageRecord) -> bool:
    """Whether VITAM has archived a SIP of the package, or was sent one and has not been seen to refuse it."""
    return bool(accepted(record) or unanswered(record.recall(VITAM_SENDINGS) or [], record))


def _reason(record: PackageRecord) -> str:
    """The AVU REASON of a package that has stopped. Empty if it only waits."""
    if record.state == "waiting":
        return ""
    if error := record.error:
        refused = refusal(record) if error["code"] in ("seda-refused", "vitam-refused") else ""
        return refused or " ".join([f"{error['code']}: {error['message']}", *error["problems"][:20]])
    return record.message
