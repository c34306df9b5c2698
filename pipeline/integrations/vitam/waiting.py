"""Why a package waits on VITAM after an upload, and what a person can do about it."""

from typing import Literal, NamedTuple

from pipeline.connectors.vitam import OperationState
from pipeline.message import Message, sentences
from pipeline.model.package_facts import VitamSending


class Wait(NamedTuple):
    reason: str
    on: Literal["reply", "person"]


class NotYet(Exception):
    """There is nothing to do but ask again later."""

    def __init__(self, wait: Wait, seconds: float) -> None:
        super().__init__(wait.reason)
        self.reason, self.on, self.seconds = wait.reason, wait.on, seconds


def wait_for_reply(package_id: str, sending: VitamSending, state: OperationState | None, is_overdue: bool) -> Wait:
    """The wait for an operation that has no reply. `state` is None if VITAM could not be asked for it."""
    operation = Message(
        "vitam-operation-for-sip",
        "the operation {operation}, for {sip}",
        operation=sending["operation"],
        sip=sending["sip"],
    )
    if state and state.status == "FATAL":
        reason = Message(
            "vitam-paused-on-fault",
            "VITAM has paused {operation}, on a technical fault (FATAL). Ask its operator to resume or cancel it. "
            "The package then goes on by itself.",
            operation=operation,
        )
        return Wait(reason, "person")
    if not is_overdue or (state and state.state == "RUNNING"):
        return Wait(
            Message("vitam-awaiting-reply", "Waiting for VITAM's reply to {operation}.", operation=operation), "reply"
        )
    if state and state.state == "PAUSE" and state.status != "UNKNOWN":
        reason = Message(
            "vitam-paused", "VITAM has paused {operation}. Ask its operator to resume it.", operation=operation
        )
        return Wait(reason, "person")
    if state and state.state == "PAUSE":
        reason = Message(
            "vitam-not-started",
            "VITAM has not started {operation}; the upload may have been cut. Look the operation up in VITAM.",
            operation=operation,
        )
    else:
        reason = Message(
            "vitam-no-reply",
            "VITAM gives no reply to {operation}; the upload may have been cut. Look the operation up in VITAM.",
            operation=operation,
        )
    return Wait(sentences(reason, _how_to_resolve(package_id)), "person")


def wait_for_logbook(sending: VitamSending) -> Wait:
    """The wait for an upload whose operation id was lost, while the logbook may yet show it."""
    searching = Message("vitam-searching-logbook", "Searching VITAM's logbook.")
    return Wait(sentences(_answer_lost(sending), searching), "reply")


def wait_for_person(package_id: str, sending: VitamSending, logbook_result: str) -> Wait:
    """The wait for an upload whose operation id was lost, and which the logbook does not settle."""
    where = Message(
        "vitam-look-for-session",
        "Look in VITAM for the ingest whose application session (evIdAppSession) is {token}.",
        token=sending["token"],
    )
    return Wait(sentences(_answer_lost(sending), logbook_result, where, _how_to_resolve(package_id)), "person")


def _answer_lost(sending: VitamSending) -> str:
    return Message(
        "vitam-answer-lost",
        "{sip} was uploaded, but VITAM's answer was lost, so it may or may not be archived.",
        sip=sending["sip"],
    )


def _how_to_resolve(package_id: str) -> str:
    return Message(
        "vitam-how-to-resolve",
        "Then run: muniment vitam resolve {package_id}, with --operation ID or --send-again.",
        package_id=package_id,
    )
