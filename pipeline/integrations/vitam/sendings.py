"""The journal's record of each upload. It is written before VITAM is told anything."""

from typing import Literal, NotRequired, TypedDict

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
    """The one whose reply is awaited. A person may have named it, and may be wrong."""
    own_operation: NotRequired[str]
    """The one that VITAM itself gave for this upload, in its answer or in its logbook."""
    earlier_operations: NotRequired[list[str]]
    """Those that were awaited before a person named another."""
