"""What happened to a file or a package."""

from enum import StrEnum
from typing import NamedTuple


class EventOutcome(StrEnum):
    """The one vocabulary of outcomes. An event that only notes something, such as a renaming, has none."""

    # Of a check: fixity, viruses, validation.
    PASS = "Pass"
    FAIL = "Fail"
    # Of an action.
    SUCCESS = "success"
    WARNING = "warning"
    FAILURE = "failure"
    QUEUED = "queued"
    # Of a format identification.
    POSITIVE = "Positive"
    NOT_IDENTIFIED = "Not identified"
    # Of a decision.
    APPROVED = "approved"
    REJECTED = "rejected"
    RELEASED = "released"
    ELAPSED = "elapsed"
    RESOLVED = "resolved"

    @classmethod
    def of_check(cls, passed: bool) -> "EventOutcome":
        return cls.PASS if passed else cls.FAIL


def current_outcome(event_type: str, outcome: str) -> str:
    """An outcome as the vocabulary spells it. Earlier releases and plug-ins write `pass` as well as `Pass`."""
    if (event_type, outcome) == ("normalization", "fail"):
        return EventOutcome.FAILURE
    return _SPELLINGS.get(outcome.lower(), outcome)


_SPELLINGS: dict[str, str] = {outcome.lower(): outcome.value for outcome in EventOutcome}


class Event(NamedTuple):
    """A PREMIS event: of one file, or of the whole package if `file_number` is None."""

    id: str
    file_number: int | None
    type: str
    time: str
    outcome: str = ""
    detail: str = ""
    note: str = ""
    agent: str = ""
    """The person responsible, where one is known."""
