"""Asking VITAM what became of an upload, before its SIP is sent again."""

from pathlib import Path
from typing import NamedTuple

from pipeline.base.digests import sha256_of
from pipeline.connectors.vitam import NO_OPERATION, NotPermitted, OperationState, Vitam
from pipeline.errors import Unavailable
from pipeline.formats.seda.contents import manifest_digest, open_manifest, read_contents
from pipeline.formats.seda.reply import NotAReply, Reply, read_reply
from pipeline.message import Message
from pipeline.model.package_facts import VitamSending


class Obstacle(NamedTuple):
    """An operation that has archived the SIP, or may yet do so."""

    operation: str
    unfinished: OperationState | None
    """None if it has archived the SIP."""


def unreadable_reply(operation: str, error: NotAReply) -> Unavailable:
    return Unavailable(
        Message(
            "vitam-reply-unreadable",
            "What came as VITAM's reply to {operation} cannot be read: {error}.",
            operation=operation,
            error=error,
        )
    )


class Inquiry:
    """Looks in VITAM for an operation that has taken one upload."""

    def __init__(self, vitam: Vitam, sending: VitamSending, sip: Path, scratch: Path) -> None:
        self._vitam, self._sending, self._sip, self._scratch = vitam, sending, sip, scratch
        self.not_permitted: list[str] = []
        """What this site has no right to ask, and must leave to a person."""

    def find_obstacle(self) -> Obstacle | None:
        """The reason not to send the SIP again, if VITAM shows one. Raises `Unavailable` if it does not answer."""
        sending = self._sending
        # Shows that VITAM is up and knows us, so that a later refusal is that of one right.
        self._vitam.fetch_reply(NO_OPERATION, self._scratch / "reply.xml")
        own = [sending.get("own_operation"), *self._in_logbook()]
        named = [sending["operation"], *sending.get("earlier_operations", [])]
        for operation in dict.fromkeys(filter(None, [*own, *named])):
            # The state is asked first: an operation that ends in between then shows in its reply.
            state = self._state(operation)
            if state and state.state != "COMPLETED" and state != ("PAUSE", "UNKNOWN"):
                return Obstacle(operation, state)
            reply = self._reply(operation)
            if reply is None and state and state.status in ("OK", "WARNING"):
                return Obstacle(operation, None)
            if reply and reply.archived and (operation in own or not self._is_of_another_sip(operation, reply)):
                return Obstacle(operation, None)
        return None

    def _in_logbook(self) -> list[str]:
        try:
            return self._vitam.find_operations(self._sending["token"])
        except NotPermitted as error:
            self.not_permitted.append(
                Message("vitam-logbook-not-permitted", "Its logbook could not be searched. {error}", error=error)
            )
            return []

    def _state(self, operation: str) -> OperationState | None:
        try:
            return self._vitam.state(operation)
        except NotPermitted as error:
            self.not_permitted.append(
                Message(
                    "vitam-state-not-permitted",
                    "Whether the operation {operation} still runs could not be asked. {error}",
                    operation=operation,
                    error=error,
                )
            )
            return None

    def _reply(self, operation: str) -> Reply | None:
        if not self._vitam.fetch_reply(operation, file := self._scratch / "reply.xml"):
            return None
        try:
            return read_reply(file)
        except NotAReply as error:
            raise unreadable_reply(operation, error) from None

    def _is_of_another_sip(self, operation: str, reply: Reply) -> bool:
        """Whether it is proved that a person named the wrong operation. That its reply lacks something is no proof."""
        sent = None
        if self._sip.is_file() and manifest_digest(self._sip) == self._sending["manifest"]:
            with open_manifest(self._sip) as stream:
                sent = read_contents(stream)
            if reply.message_id != sent.message_id:
                return True
        # Ready-made SIPs often share one MessageIdentifier.
        try:
            if not self._vitam.fetch_manifest(operation, manifest := self._scratch / "manifest.xml"):
                return False
        except NotPermitted:
            return False
        if sent is None:
            return sha256_of(manifest) != self._sending["manifest"]
        with manifest.open("rb") as stream:
            return read_contents(stream) != sent
