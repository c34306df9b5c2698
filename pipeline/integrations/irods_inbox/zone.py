"""The two collections in iRODS, and the AVUs that tell the agency how a deposit fares."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from pipeline.connectors.targets.target import IrodsTarget, Listed
from pipeline.errors import Unavailable
from pipeline.integrations.irods_inbox.receipts import first_key, key_of
from pipeline.integrations.vitam.holdings import accepted, replies
from pipeline.message import Message
from pipeline.model.package_facts import IRODS_DEPOSIT, PREFLIGHT, SIPS, HasFacts, IrodsDeposit, VitamSending
from pipeline.settings.inbox import InboxSettings

log = logging.getLogger("muniment")
PACKAGE, TAKEN, REASON = "MUNIMENT_PACKAGE", "MUNIMENT_TAKEN", "REASON"
AGENCY, CLOSED = "MUNIMENT_AGENCY", "MUNIMENT_CLOSED"


class Grant(NamedTuple):
    name: str
    """Of a group, or of a user as `name#zone`."""
    level: int
    """By iRODS's numbers, of which a higher one allows all that a lower one does."""
    accounts: list[str]


class Permissions(NamedTuple):
    inherits: bool
    grants: list[Grant]

    def level_of(self, account: str) -> int:
        return max((grant.level for grant in self.grants if account in grant.accounts), default=0)


class InboxTarget(IrodsTarget):
    """A collection that others use too. Accounts are written `name#zone`."""

    def creators(self, key: str) -> dict[str, str]:
        """By key, the account that made a data object, or each one below a collection."""
        return dict(self._ask("creators", key))

    def permissions(self, folder: str = "") -> Permissions | None:
        """Those of a collection. None if it is not there, or may not be read."""
        found = self._ask("permissions", folder)
        return Permissions(found[0], [Grant(*grant) for grant in found[1]]) if found else None

    def administrators(self) -> list[str]:
        return list(self._ask("administrators"))

    def _ask(self, question: str, *arguments: str) -> Any:
        return self._call("about_access", question, *arguments)


@dataclass(frozen=True)
class Zone:
    inbox: InboxTarget
    sips: InboxTarget
    root: str
    """The inbox's path."""

    def objects_of(self, name: str) -> list[Listed]:
        """A deposit as it is now: one data object, or all below a collection."""
        return [lone] if (lone := self.inbox.stat(name)) else self.inbox.keys(name)

    def publish(self, package_id: str, package: HasFacts, sendings: Sequence[VitamSending], reason: str = "") -> None:
        """Bring the AVUs of the SIPs and of the original up to date. `sendings` is the journal of uploads."""
        if (deposit := package[IRODS_DEPOSIT]) is None:
            return
        operations = {sending["sip"]: sending["operation"] for sending in sendings if sending["stage"] == "uploaded"}
        archived = {reply["sip"] for reply in accepted(package)}
        current = package[SIPS] or []
        for sip in deposit.get("sips", {}):
            if sip in current and self.sips.stat(sip):
                why = "" if sip in archived else reason
                self.sips.label(sip, _labels([operations.get(sip)], sip in archived, why))
        objects = self.objects_of(deposit["name"])
        # AVUs outlive an overwrite, and must never be read as the state of bytes that we did not take.
        if not objects or key_of(f"{self.root}/{deposit['name']}", objects) != first_key(deposit["key"]):
            return
        ours = [operation for sip, operation in operations.items() if sip in archived or sip in current]
        labels = _labels(ours, is_archived(package), reason) | {PACKAGE: package_id, TAKEN: deposit["key"]}
        self._label(deposit["name"], labels)

    def publish_archived(self, name: str, package_id: str, package: HasFacts) -> None:
        """Correct the AVUs of a deposit of which all is archived, as after a renaming. `package` took it last."""
        if (deposit := package[IRODS_DEPOSIT]) and is_archived(package):
            operations = [reply["operation"] for reply in accepted(package)]
            self._label(name, {PACKAGE: package_id, TAKEN: deposit["key"]} | _labels(operations, True, ""))

    def _label(self, name: str, labels: dict[str, str]) -> None:
        try:
            self.inbox.label(name, labels)
        except Unavailable as error:
            self.inbox.check()
            log.warning("%s/%s cannot be given its AVUs. %s", self.root, name, error)


def _labels(operations: Sequence[str | None], archived: bool, reason: str) -> dict[str, str]:
    """The AVUs to set. ARCHIVED comes last, so that whoever sees it can rely on the others. "" removes an AVU."""
    known = " ".join(filter(None, operations))
    return {"X-Request-Id": known, "SENT": "True" if known else "", REASON: reason, "ARCHIVED": str(archived)}


def is_archived(package: HasFacts) -> bool:
    """Whether VITAM has archived each of its present SIPs, and at least one."""
    archived = {reply["sip"] for reply in accepted(package)}
    return bool(archived) and archived.issuperset(package[SIPS] or [])


def refusal(package: HasFacts) -> str:
    """Why the present SIPs were refused, by the pre-flight or by VITAM, or ""."""
    foretold, ended = package[PREFLIGHT], replies(package)
    if foretold and foretold["verdict"] == "KO":
        return " ".join(["KO, foretold before sending.", *foretold["reasons"]])
    if ended and ended[-1]["verdict"] == "KO" and ended[-1]["sip"] in (package[SIPS] or []):
        return " ".join(["KO.", *ended[-1]["reasons"]])
    return ""


@contextmanager
def open_zone(settings: InboxSettings, deposit: IrodsDeposit | None = None) -> Iterator[Zone]:
    """Connect to both collections. With a package's `deposit`, the inbox must still be the one that it came from."""
    irods = settings.irods
    if irods is None or (deposit and deposit["path"] != f"{irods.collection}/{deposit['name']}"):
        raise Unavailable(
            Message(
                "inbox-no-longer-configured",
                "It came from an iRODS inbox that is no longer configured. Set inbox.irods as it was.",
            )
        )
    apart = irods.model_copy(update={"collection": settings.sip_collection})
    with InboxTarget("inbox.irods", irods) as inbox, InboxTarget("inbox.sips", apart) as sips:
        yield Zone(inbox, sips, irods.collection)
