"""What Jira, mail and the webhook have in common."""

from typing import Protocol

from pipeline.errors import Unavailable
from pipeline.model.notice import Notice


class Undelivered(Unavailable):
    """`server_wide` unless only this recipient is concerned. `wait` is the least time before the next try."""

    def __init__(self, cause: str, *, server_wide: bool = True, wait: float = 0) -> None:
        super().__init__(cause)
        self.server_wide, self.wait = server_wide, wait


class Notifier(Protocol):
    timeout: float

    def send(self, address: str, notice: Notice, again: bool) -> None:
        """`again`: an earlier try may have got through. Raises `Undelivered`."""

    def check(self) -> str:
        """Reach the server without telling anybody anything, and say what was found. Raises `Undelivered`."""
