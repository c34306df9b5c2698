"""Calls the media libraries in a child process, so that a file that hangs or crashes one costs only that file."""

import functools
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pipeline
from pipeline.base.parallel import CORES
from pipeline.connectors.child.process import ChildCrashed, ChildPool, ChildProcess, ChildRole, ChildTimedOut, Fence
from pipeline.connectors.programs import SYSTEM_FILES
from pipeline.message import Message
from pipeline.processing.media import NeedsNoCopy, NotComparable, ToolFailed, Unfaithful, Unsuited

_ROLE = ChildRole(
    handler=f"{__package__}.library_host:handle",
    errors=(NeedsNoCopy, NotComparable, ToolFailed, Unfaithful, Unsuited),
    confined=True,
    max_reply=16 << 20,
    # Files already spread over the cores. More threads for each would only contend.
    environment={"VIPS_CONCURRENCY": "1", "OPENBLAS_NUM_THREADS": "1"},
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
def open_libraries(reads: Sequence[str] = (), writes: str | None = None) -> Iterator[Libraries]:
    """The libraries, in a process for this thread alone. None is started until the first call.

    Given a folder that it `writes` in, the process is in the sandbox, where it sees only that and what it `reads`.
    """
    # A package's folder is renamed at each step, and the fence goes with it.
    child = _children.take(tuple(map(_identity, [*reads, writes])) if writes else None)
    if writes:
        child.fence = Fence([*SYSTEM_FILES, *_python_files(), *reads], [writes, os.devnull])
    try:
        yield Libraries(child)
    finally:
        _children.give_back(child)


def _identity(path: str) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_dev, status.st_ino


@functools.cache
def _python_files() -> list[str]:
    """Where Python and its libraries lie. The folder above our own code is left out, since it may be a site."""
    above = Path(pipeline.__file__).parents[1]
    installed = [place for place in sys.path if place and Path(place) not in (Path.cwd(), above)]
    beside_us = [str(above)] if above.name.endswith("-packages") else []
    return [*pipeline.__path__, *beside_us, *installed, f"{sys.base_prefix}/lib"]
