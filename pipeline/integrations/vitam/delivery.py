"""Sending a package's SIPs, each exactly once. VITAM archives a SIP as often as it is sent."""

import secrets
import time
from pathlib import Path
from typing import NamedTuple

from pipeline import Package
from pipeline.base.digests import sha256_of
from pipeline.connectors.vitam import AnswerLost, NotReceived, OperationState, Vitam
from pipeline.errors import Failure, Unavailable
from pipeline.formats.seda.contents import Contents, contract_of, manifest_digest, open_manifest, read_contents
from pipeline.formats.seda.reply import ARCHIVED, NotAReply, read_reply
from pipeline.integrations.vitam.attachment import advice_on_refusal, explain_split
from pipeline.integrations.vitam.holdings import accepted, replies, unanswered
from pipeline.integrations.vitam.inquiry import Inquiry, Obstacle, unreadable_reply
from pipeline.integrations.vitam.settlement import settle
from pipeline.integrations.vitam.waiting import NotYet, Wait, wait_for_logbook, wait_for_person, wait_for_reply
from pipeline.message import Message, sentences
from pipeline.model.package_facts import VITAM_SENDINGS, VitamReply, VitamSending

_INDEXING_TIME = 30
"""Seconds that VITAM's logbook is given to show a new operation."""


class _Answer(NamedTuple):
    reply: VitamReply
    codes: list[str]
    """The outcome codes of its events, which are not recorded."""


class Delivery:
    """Sends SIPs and awaits the replies. It picks up from the journal, so the process may die between any two lines."""

    def __init__(self, package: Package, vitam: Vitam) -> None:
        self._package, self._vitam = package, vitam
        self._sendings: list[VitamSending] = package.recall(VITAM_SENDINGS) or []

    def run(self, sips: list[str]) -> None:
        """Return once VITAM has archived them all. Raises `NotYet`, `Failure` or `Unavailable`."""
        self._confirm_leave()
        for sending in unanswered(self._sendings, self._package):
            answer = self._await(sending)
            if sending["sip"] in sips and self._is_unchanged(sending):
                self._require_archived(answer)
            elif answer.reply["verdict"] in ARCHIVED:
                message = Message(
                    "vitam-archived-before-retry",
                    "VITAM turns out to have archived {sip}, which was sent before the last retry. The SIP that "
                    "was made since would repeat it.",
                    sip=sending["sip"],
                )
                raise Failure("sip-outdated", message)
        if len(sips) > 1 and not accepted(self._package):
            self._require_attachment_allowed(sips[0])
        for sip in sips:
            if not self._is_archived(sip):
                self._require_archived(self._await(self._send(sip)))
        self._warn_of_duplicates()

    def _confirm_leave(self) -> None:
        """Take back a leave to send again, if VITAM has gone on with that upload and has taken no later one."""
        refused = {reply["operation"] for reply in replies(self._package) if reply["verdict"] not in ARCHIVED}
        for sending in reversed(self._sendings):
            if sending["stage"] == "uploaded" and sending["operation"] not in refused:
                return
            if sending["stage"] == "void" and (obstacle := self._find_obstacle(sending)):
                message = "%s is not sent again: VITAM has it after all, in the operation %s."
                self._package.log.warning(message, sending["sip"], obstacle.operation)
                sending["stage"], sending["operation"] = "uploaded", obstacle.operation
                self._journal()
                return

    def _warn_of_duplicates(self) -> None:
        """Name each upload that a person gave up, and that VITAM has besides the one that was sent in its place."""
        archived = accepted(self._package)
        for sending in (sending for sending in self._sendings if sending["stage"] == "void"):
            obstacle = self._find_obstacle(sending)
            if obstacle is None or any(reply["operation"] == obstacle.operation for reply in archived):
                continue
            # A SIP that was built again has another name, and its content may be in any of the later ones.
            repeats = [reply for reply in archived if reply["sip"] == sending["sip"]] or archived
            kept = [reply["operation"] for reply in repeats]
            self._package.warn(_archived_twice(sending["sip"], obstacle, kept))

    def _find_obstacle(self, sending: VitamSending) -> Obstacle | None:
        return Inquiry(self._vitam, sending, self._package.work / sending["sip"], self._package.scratch).find_obstacle()

    def _require_attachment_allowed(self, first_sip: str) -> None:
        """Fail before the first part goes, if VITAM would refuse the second. Not every site may read its contract."""
        if not (file := self._package.work / first_sip).is_file():
            return
        contract = contract_of(file)
        try:
            forbidden = self._vitam.forbids_attachment(contract)
        except Unavailable as error:
            self._package.log.info("It is not known whether the contract %s allows attachment. %s", contract, error)
            return
        if forbidden:
            message = Message(
                "vitam-attachment-forbidden",
                "VITAM would refuse all but the first SIP under the contract {contract}, so none was sent.",
                contract=contract,
            )
            raise Failure("seda-refused", sentences(message, explain_split(self._package)))

    def _require_archived(self, answer: _Answer) -> None:
        package, reply = self._package, answer.reply
        if reply["verdict"] in ARCHIVED:
            return
        # A first part attaches only where a person has asked for that.
        advice = advice_on_refusal(package, answer.codes) if accepted(package) else ""
        message = Message(
            "vitam-refused",
            "VITAM refused {sip}, in the operation {operation}. Its reply is {reply}.",
            sip=reply["sip"],
            operation=reply["operation"],
            reply=reply["reply"],
        )
        raise Failure("vitam-refused", sentences(message, advice), reply["reasons"])

    def _is_unchanged(self, sending: VitamSending) -> bool:
        file = self._package.work / sending["sip"]
        return not file.exists() or manifest_digest(file) == sending["manifest"]

    def _is_archived(self, sip: str) -> bool:
        operations = {reply["operation"] for reply in accepted(self._package)}
        archived = (sending for sending in self._sendings if sending["operation"] in operations)
        earlier = next((sending for sending in archived if sending["sip"] == sip), None)
        if earlier and not self._is_unchanged(earlier):
            message = Message(
                "vitam-other-sip-archived",
                "VITAM has archived another {sip}, in the operation {operation}.",
                sip=sip,
                operation=earlier["operation"],
            )
            raise Failure("sip-already-archived", message)
        return earlier is not None

    def _send(self, sip: str) -> VitamSending:
        """Upload a SIP. Each stage is in the journal before VITAM can know of it."""
        file = self._package.work / sip
        if not file.is_file():
            message = Message("vitam-sip-gone", "{sip} is no longer in the package, so it must be made again.", sip=sip)
            raise Failure("sip-outdated", message)
        # A certificate that is refused at the handshake would otherwise look like an answer that was lost.
        self._vitam.require_up()
        token, digest = secrets.token_hex(16), manifest_digest(file)
        sending = VitamSending(
            sip=sip, manifest=digest, token=token, since=time.time(), stage="uploading", operation=None
        )
        self._sendings = [*(earlier for earlier in self._sendings if earlier["stage"] != "uploading"), sending]
        self._journal()

        def before_last_byte() -> None:
            sending["stage"], sending["since"] = "uploaded", time.time()
            self._journal()

        try:
            sending["operation"] = sending["own_operation"] = self._vitam.send(
                file, token, before_last_byte=before_last_byte, progress=self._package.progress
            )
        except NotReceived:
            self._sendings.remove(sending)
            self._journal()
            raise
        except AnswerLost as error:
            self._package.log.warning("%s was uploaded, and no operation id came back. %s", sip, error)
        sending["since"] = time.time()
        self._journal()
        return sending

    def _journal(self) -> None:
        self._package.remember(VITAM_SENDINGS, self._sendings)

    def _await(self, sending: VitamSending) -> _Answer:
        """Fetch and record the reply to an upload. Raises `NotYet` if there is none."""
        operation = sending["operation"] or self._look_up(sending)
        try:
            state = self._vitam.state(operation)
        except Unavailable:
            state = None  # The reply is enough, and comes from another server and under another right.
        file = self._package.scratch / "reply.xml"
        if (state and state.state != "COMPLETED") or not self._vitam.fetch_reply(operation, file):
            raise self._no_reply(sending, state)
        try:
            reply = read_reply(file)
        except NotAReply as error:
            raise unreadable_reply(operation, error) from None
        if reply.verdict == "FATAL":
            raise self._no_reply(sending, OperationState("PAUSE", "FATAL"))
        sent = self._contents(sending, operation, reply.archived) or Contents(reply.message_id)
        recorded = settle(self._package, sending["sip"], operation, sent, reply, file)
        return _Answer(recorded, [event.code for event in reply.events])

    def _contents(self, sending: VitamSending, operation: str, archived: bool) -> Contents | None:
        """What was sent. If the SIP is gone or replaced, VITAM has its manifest, unless it refused it."""
        file = self._package.work / sending["sip"]
        if file.exists() and self._is_unchanged(sending):
            with open_manifest(file) as stream:
                return read_contents(stream)
        if not archived:
            return None
        manifest: Path = self._package.scratch / "manifest.xml"
        if not self._vitam.fetch_manifest(operation, manifest):
            raise Unavailable(
                Message(
                    "vitam-manifest-not-given",
                    "VITAM does not give the manifest of the operation {operation}.",
                    operation=operation,
                )
            )
        if operation != sending.get("own_operation") and sha256_of(manifest) != sending["manifest"]:
            message = Message(
                "vitam-other-manifest",
                "The operation {operation} archived another manifest than that of {sip}.",
                operation=operation,
                sip=sending["sip"],
            )
            raise Failure("vitam-reply-mismatch", message)
        with manifest.open("rb") as stream:
            return read_contents(stream)

    def _look_up(self, sending: VitamSending) -> str:
        """The id of an upload's operation, from VITAM's logbook. Raises `NotYet` unless that shows exactly one."""
        try:
            found = self._vitam.find_operations(sending["token"])
        except Unavailable as error:
            if self._vitam.settings.access_contract:
                self._vitam.require_up()
            result = Message("vitam-logbook-unsearchable", "Its logbook cannot be searched. {error}", error=error)
        else:
            if len(found) == 1:
                sending["operation"] = sending["own_operation"] = found[0]
                self._journal()
                return found[0]
            if found:
                result = Message("vitam-logbook-has", "Its logbook has {operations}.", operations=found)
            else:
                result = Message("vitam-logbook-lacks", "Its logbook does not show it, which is no proof.")
        if self._vitam.settings.access_contract and self._waited(sending) < min(_INDEXING_TIME, self._patience):
            raise self._later(sending, wait_for_logbook(sending))
        raise self._later(sending, wait_for_person(self._package.id, sending, result))

    def _no_reply(self, sending: VitamSending, state: OperationState | None) -> NotYet:
        is_overdue = self._waited(sending) >= self._patience
        return self._later(sending, wait_for_reply(self._package.id, sending, state, is_overdue))

    @property
    def _patience(self) -> float:
        return self._vitam.settings.patience

    def _waited(self, sending: VitamSending) -> float:
        """Seconds since the upload. If the clock has been set back to before it, the count starts again."""
        now = time.time()
        if sending["since"] > now:
            sending["since"] = now
            self._journal()
        return now - sending["since"]

    def _later(self, sending: VitamSending, wait: Wait) -> NotYet:
        return NotYet(wait, self._vitam.poll_delay(self._waited(sending)))


def _archived_twice(sip: str, given_up: Obstacle, kept: list[str]) -> str:
    operation = given_up.operation
    if given_up.unfinished:
        return Message(
            "vitam-maybe-archived-twice",
            "{sip} may be archived twice in VITAM, since it was sent again: in the operations {operation} and "
            "{kept}. This package refers to {kept}. Ask VITAM's administrator to cancel {operation}, which has not "
            "ended.",
            sip=sip,
            operation=operation,
            kept=kept,
        )
    return Message(
        "vitam-archived-twice",
        "{sip} was archived twice in VITAM, since it was sent again: in the operations {operation} and {kept}. "
        "This package refers to {kept}. Ask VITAM's administrator to eliminate what {operation} archived.",
        sip=sip,
        operation=operation,
        kept=kept,
    )
