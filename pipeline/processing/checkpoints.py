"""What a long step has done so far, file by file, so that it goes on where it was stopped."""

import json
import os
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Generic, Self, TypeVar

from pipeline import Package
from pipeline.base import disk
from pipeline.model.file import PRIVATE

Result = TypeVar("Result")
_SYNC_SECONDS = 5


def checkpoint_file(package: Package, name: str) -> Path:
    return package.path / PRIVATE / f"{name}.checkpoints.jsonl"


class Checkpoints(Generic[Result]):
    """JSON results by key, each appended to a file as it is set. They last as long as the working copy.

    A kill loses none, and a power cut those of the last few seconds, so the work must be safe to do again. Nothing
    resets a result: its key must hold all that it depends on, such as the file's digest. Threads may call `set`.
    """

    def __init__(self, package: Package, name: str) -> None:
        file = checkpoint_file(package, name)
        self._stream = file.open("a+b")
        self._lock = threading.Lock()
        self._synced_at = time.monotonic()
        self._results: dict[str, Result] = {}
        self._read()
        disk.sync(file.parent)  # Syncing its lines does not keep the name of a new file.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock, self._stream:
            self._sync()

    def __contains__(self, key: str) -> bool:
        return key in self._results

    def __getitem__(self, key: str) -> Result:
        """The last result that was set under this key. It can still be read once the file is closed."""
        return self._results[key]

    def get(self, key: str) -> Result | None:
        return self._results.get(key)

    def set(self, key: str, result: Result) -> None:
        with self._lock:
            self._stream.write(f"{json.dumps([key, result])}\n".encode())
            self._stream.flush()
            self._results[key] = result
            if time.monotonic() - self._synced_at > _SYNC_SECONDS:
                self._sync()

    def _read(self) -> None:
        """Load the results so far. A line that a crash has cut short is passed over, and ended."""
        self._stream.seek(0)
        line = b"\n"
        for line in self._stream:
            with suppress(ValueError, TypeError):
                key, result = json.loads(line)
                self._results[key] = result
        if not line.endswith(b"\n"):
            self._stream.write(b"\n")

    def _sync(self) -> None:
        self._stream.flush()
        os.fsync(self._stream.fileno())
        self._synced_at = time.monotonic()
