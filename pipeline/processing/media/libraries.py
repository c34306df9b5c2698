"""Calls the media libraries in a child process, so that a file that hangs or crashes one costs only that file."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pipeline.base.parallel import CORES
from pipeline.connectors.child.process import ChildCrashed, ChildPool, ChildProcess, ChildRole, ChildTimedOut
from pipeline.message import Message
from pipeline.processing.media import NeedsNoCopy, NotComparable, ToolFailed, Unfaithful, Unsuited

_ROLE = ChildRole(
    handler=f"{__package__}.library_host:handle",
    errors=(NeedsNoCopy, NotComparable, ToolFailed, Unfaithful, Unsuited),
    confined=True,
    max_reply=16 << 20,
    # Files already spread over the cores. More threads for each would only contend.
    environment={"VIPS_CONCURRENCY": "1"},
)
_children = ChildPool(_ROLE, size=4 * CORES, idle_seconds=10)


class Libraries:
    def __init__(self, child: ChildProcess) -> None:
        self._child = child

    def call(self, timeout: float, function: str, *arguments: object) -> Any:
        """Return the result of `module:function`, as a JSON value. Raises `ToolFailed` or `Unsuited`."""
        try:
            return self._child.call(function, arguments, timeout=timeout)
        except ChildTimedOut:
            cause = Message("library-timed-out", "it took longer than {seconds:g} seconds", seconds=timeout)
        except ChildCrashed as crash:
            cause = Message(
                "library-crashed", "the library that read it crashed (status {status})", status=crash.status
            )
        raise ToolFailed(cause)


@contextmanager
def open_libraries() -> Iterator[Libraries]:
    """The libraries, in a process for this thread alone. None is started until the first call."""
    child = _children.take()
    try:
        yield Libraries(child)
    finally:
        _children.give_back(child)
