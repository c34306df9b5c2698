"""How far a running step is, in `var/progress/<package id>.json`. It is a hint, and is not synced."""

import json
import time
from contextlib import suppress
from pathlib import Path

from pipeline.site import Site

_EVERY = 0.5


def _path_of(site: Site, package_id: str) -> Path:
    return site.var / "progress" / f"{package_id}.json"


def read_progress(site: Site, package_id: str) -> tuple[int, int] | None:
    """How much of a package's running step is done, and of how much. None if the step does not say."""
    try:
        within = json.loads(_path_of(site, package_id).read_bytes())
        return int(within["done"]), int(within["total"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


class ProgressFile:
    def __init__(self, site: Site, package_id: str) -> None:
        self._path = _path_of(site, package_id)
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
