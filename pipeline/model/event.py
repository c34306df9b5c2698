"""What happened to a file or a package."""

from typing import NamedTuple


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
