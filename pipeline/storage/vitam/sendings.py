"""The journal's record of each upload. It is written before VITAM is told anything."""

from typing import Literal, TypedDict

JOURNAL_KEY = "vitam"


class Sending(TypedDict):
    sip: str
    manifest: str
    """The SHA-256 of the SIP's manifest."""
    token: str
    """Sent as X-Application-Id, by which VITAM's logbook can be searched."""
    since: float
    stage: Literal["uploading", "uploaded", "void"]
    """While `uploading`, VITAM cannot have the whole SIP. A person makes it `void`, to have it sent again."""
    operation: str | None
