"""How far a running step is, in `var/progress/<package id>.json`. It is a hint, and is not synced."""

import json
import time
from contextlib import suppress

from pipeline.site import Site

_EVERY = 0.5


class ProgressFile:
    def __init__(self, site: Site, package_id: str) -> None:
        self._path = site.var / "progress" / f"{package_id}.json"
        self._next = time.monotonic() + _EVERY

    def show(self, done: int, total: int) -> None:
        if time.monotonic() >= self._next:
            self._next = time.monotonic() + _EVERY
            with suppress(OSError):
                self._path.parent.mkdir(exist_ok=True)
                self._path.with_suffix(".new").write_text(json.dumps({"done": done, "total": total}))
                self._path.with_suffix(".new").replace(self._path)

    def clear(self) -> None:
        with suppress(OSError):
            self._path.unlink()
