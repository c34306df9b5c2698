"""Sending a package's SIPs, each exactly once. VITAM archives a SIP as often as it is sent."""

import secrets
import time
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from pipeline.base.digests import sha256_of
from pipeline.connectors.vitam import AnswerLost, NotReceived, State, Vitam
from pipeline.errors import Failure, Unavailable
from pipeline.formats.seda.contents import Contents, contract_of, manifest_digest, open_manifest, read_contents
from pipeline.formats.seda.reply import ARCHIVED, NotAReply, read_reply
from pipeline.integrations.vitam.attachment import advice_on_refusal, explain_split
from pipeline.integrations.vitam.holdings import accepted, verdicts
from pipeline.integrations.vitam.inquiry import Inquiry, Obstacle
from pipeline.integrations.vitam.settlement import settle
from pipeline.model.package_facts import VITAM_SENDINGS, Sending, VitamReply

if TYPE_CHECKING:
    from pipeline import Package

_INDEXING_TIME = 30
"""Seconds that VITAM's logbook is given to show a new operation."""


class NotYet(Exception):
    """There is nothing to do but ask again later."""

    def __init__(self, reason: str, seconds: float, on: Literal["reply", "person"]) -> None:
        super().__init__(reason)
        self.reason, self.seconds, self.on = reason, seconds, on


class Delivery:
    """Each run picks up from the journal, so the process may die between any two lines."""

    def __init__(self, package: "Package", vitam: Vitam) -> None:
        self._package, self._vitam = package, vitam
        self._sendings: list[Sending] = package.recall(VITAM_SENDINGS) or []

    def run(self, sips: list[str]) -> None:
        """Return once VITAM has archived them all. Raises `NotYet`, `Failure` or `Unavailable`."""
        self._confirm_leave()
        settled = {verdict["operation"] for verdict in verdicts(self._package)}
        for sending in [s for s in self._sendings if s["stage"] == "uploaded" and s["operation"] not in settled]:
            verdict = self._await(sending)
            if sending["sip"] in sips and self._is_unchanged(sending):
                self._require_archived(verdict)
            elif verdict["verdict"] in ARCHIVED:
                message = f"VITAM turns out to have archived {sending['sip']}, which was sent before the last retry."
                raise Failure("sip-outdated", f"{message} The SIP that was made since would repeat it.")
        if len(sips) > 1 and not accepted(self._package):
            self._require_attachment_allowed(sips[0])
        for sip in sips:
            if not self._is_archived(sip):
                self._require_archived(self._await(self._send(sip)))
        self._warn_of_duplicates()

    def _confirm_leave(self) -> None:
        """Take back a leave to send again, if VITAM has gone on with that upload and has taken no later one."""
        refused = {v["operation"] for v in verdicts(self._package) if v["verdict"] not in ARCHIVED}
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
            if obstacle is None or any(verdict["operation"] == obstacle.operation for verdict in archived):
                continue
            # A SIP that was built again has another name, and its content may be in any of the later ones.
            repeats = [verdict for verdict in archived if verdict["sip"] == sending["sip"]] or archived
            kept = ", ".join(verdict["operation"] for verdict in repeats)
            if obstacle.unfinished:
                fate, remedy = "may be", f"cancel {obstacle.operation}, which has not ended"
            else:
                fate, remedy = "was", f"eliminate what {obstacle.operation} archived"
            self._package.warn(
                f"{sending['sip']} {fate} archived twice in VITAM, since it was sent again: in the operations "
                f"{obstacle.operation} and {kept}. This package refers to {kept}. "
                f"Ask VITAM's administrator to {remedy}."
            )

    def _find_obstacle(self, sending: Sending) -> Obstacle | None:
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
            message = f"VITAM would refuse all but the first SIP under the contract {contract}, so none was sent."
            raise Failure("seda-refused", f"{message} {explain_split(self._package)}")

    def _require_archived(self, verdict: VitamReply) -> None:
        if verdict["verdict"] in ARCHIVED:
            return
        package = self._package
        # A first part attaches only where a person has asked for that.
        advice = advice_on_refusal(package, verdict["reasons"]) if accepted(package) else ""
        message = f"VITAM refused {verdict['sip']}, in the operation {verdict['operation']}."
        raise Failure("vitam-refused", f"{message} Its reply is {verdict['reply']}.{advice}", verdict["reasons"])

    def _is_unchanged(self, sending: Sending) -> bool:
        file = self._package.work / sending["sip"]
        return not file.exists() or manifest_digest(file) == sending["manifest"]

    def _is_archived(self, sip: str) -> bool:
        operations = {verdict["operation"] for verdict in accepted(self._package)}
        earlier = next((s for s in self._sendings if s["sip"] == sip and s["operation"] in operations), None)
        if earlier and not self._is_unchanged(earlier):
            message = f"VITAM has archived another {sip}, in the operation {earlier['operation']}."
            raise Failure("sip-already-archived", message)
        return earlier is not None

    def _send(self, sip: str) -> Sending:
        file = self._package.work / sip
        if not file.is_file():
            raise Failure("sip-outdated", f"{sip} is no longer in the package, so it must be made again.")
        # A certificate that is refused at the handshake would otherwise look like an answer that was lost.
        self._vitam.require_up()
        token, digest = secrets.token_hex(16), manifest_digest(file)
        sending = Sending(sip=sip, manifest=digest, token=token, since=time.time(), stage="uploading", operation=None)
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

    def _await(self, sending: Sending) -> VitamReply:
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
            raise Unavailable(f"What came as VITAM's reply to {operation} cannot be read: {error}.") from None
        if reply.verdict == "FATAL":
            raise self._no_reply(sending, State("PAUSE", "FATAL"))
        sent = self._contents(sending, operation, reply.archived) or Contents(reply.message_id)
        return settle(self._package, sending["sip"], operation, sent, reply, file)

    def _contents(self, sending: Sending, operation: str, archived: bool) -> Contents | None:
        """What was sent. If the SIP is gone or replaced, VITAM has its manifest, unless it refused it."""
        file = self._package.work / sending["sip"]
        if file.exists() and self._is_unchanged(sending):
            with open_manifest(file) as stream:
                return read_contents(stream)
        if not archived:
            return None
        manifest: Path = self._package.scratch / "manifest.xml"
        if not self._vitam.fetch_manifest(operation, manifest):
            raise Unavailable(f"VITAM does not give the manifest of the operation {operation}.")
        if operation != sending.get("own_operation") and sha256_of(manifest) != sending["manifest"]:
            message = f"The operation {operation} archived another manifest than that of {sending['sip']}."
            raise Failure("vitam-reply-mismatch", message)
        with manifest.open("rb") as stream:
            return read_contents(stream)

    def _look_up(self, sending: Sending) -> str:
        """The operation id was lost. VITAM's logbook may have it."""
        try:
            found = self._vitam.find_operations(sending["token"])
            result = (
                f"Its logbook has {', '.join(found)}." if found else "Its logbook does not show it, which is no proof."
            )
        except Unavailable as error:
            if self._vitam.settings.access_contract:
                self._vitam.require_up()
            found, result = [], f"Its logbook cannot be searched. {error}"
        if len(found) == 1:
            sending["operation"] = sending["own_operation"] = found[0]
            self._journal()
            return found[0]
        doubt = f"{sending['sip']} was uploaded, but VITAM's answer was lost, so it may or may not be archived."
        if self._vitam.settings.access_contract and self._waited(sending) < min(_INDEXING_TIME, self._patience):
            raise self._later(sending, f"{doubt} Searching VITAM's logbook.", "reply")
        where = f"Look in VITAM for the ingest whose application session (evIdAppSession) is {sending['token']}."
        raise self._later(sending, f"{doubt} {result} {where} {self._how_to_resolve}", "person")

    def _no_reply(self, sending: Sending, state: State | None) -> NotYet:
        subject = f"the operation {sending['operation']}, for {sending['sip']}"
        if state and state.status == "FATAL":
            reason = (
                f"VITAM has paused {subject}, on a technical fault (FATAL). Ask its operator to resume or cancel it."
            )
            return self._later(sending, f"{reason} The package then goes on by itself.", "person")
        if (state and state.state == "RUNNING") or self._waited(sending) < self._patience:
            return self._later(sending, f"Waiting for VITAM's reply to {subject}.", "reply")
        if state and state.state == "PAUSE" and state.status != "UNKNOWN":
            return self._later(sending, f"VITAM has paused {subject}. Ask its operator to resume it.", "person")
        seen = "has not started" if state and state.state == "PAUSE" else "gives no reply to"
        reason = f"VITAM {seen} {subject}; the upload may have been cut. Look the operation up in VITAM."
        return self._later(sending, f"{reason} {self._how_to_resolve}", "person")

    @property
    def _how_to_resolve(self) -> str:
        return f"Then run: muniment vitam resolve {self._package.id}, with --operation ID or --send-again."

    @property
    def _patience(self) -> float:
        return self._vitam.settings.patience

    def _waited(self, sending: Sending) -> float:
        """Seconds since the upload. If the clock has been set back to before it, the count starts again."""
        now = time.time()
        if sending["since"] > now:
            sending["since"] = now
            self._journal()
        return now - sending["since"]

    def _later(self, sending: Sending, reason: str, on: Literal["reply", "person"]) -> NotYet:
        return NotYet(reason, self._vitam.poll_delay(self._waited(sending)), on)
