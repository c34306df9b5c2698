"""A long step's progress by file, so that it goes on where it was killed."""

import json
import os
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from pipeline.base import disk

_SYNC_SECONDS = 5


class Ledger:
    """JSON values by key, appended to a file. A kill loses no line, and a power cut only the last few."""

    def __init__(self, path: Path) -> None:
        self._stream, self._lock, self._synced = path.open("a+b"), threading.Lock(), time.monotonic()
        self._values: dict[str, Any] = {}
        self._stream.seek(0)
        line = b"\n"
        for line in self._stream:
            with suppress(ValueError, TypeError):
                key, value = json.loads(line)
                self._values[key] = value
        if not line.endswith(b"\n"):
            self._stream.write(b"\n")
        disk.sync(path.parent)  # Syncing its lines does not keep the name of a new file.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock, self._stream:
            self._sync()

    def get(self, key: str) -> Any:
        return self._values.get(key)

    def set(self, key: str, value: object) -> None:
        with self._lock:
            self._stream.write(f"{json.dumps([key, value])}\n".encode())
            self._stream.flush()
            self._values[key] = value
            if time.monotonic() - self._synced > _SYNC_SECONDS:
                self._sync()

    def _sync(self) -> None:
        self._stream.flush()
        os.fsync(self._stream.fileno())
        self._synced = time.monotonic()
