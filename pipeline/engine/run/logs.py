"""Where log lines go: `var/logs/muniment.log`, a log for each step, and the terminal of a daemon.

Many processes append to these files. One of them rotates a file by renaming it, and the others notice and reopen.
"""

import json
import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise
from logging.handlers import WatchedFileHandler
from pathlib import Path

from pipeline.base import disk
from pipeline.base.text import readable
from pipeline.settings.logs import LogSettings
from pipeline.site import Site

_at_work = {"package": "-", "step": ""}


@contextmanager
def about(package: str, step: str) -> Iterator[None]:
    """Mark whatever any thread or library logs during the block with this package and step."""
    _at_work.update(package=package, step=step)
    try:
        yield
    finally:
        _at_work.update(package="-", step="")


def _marked(record: logging.LogRecord) -> dict[str, str]:
    return {key: str(getattr(record, key, value)) for key, value in _at_work.items()}


class _Lines(logging.Formatter):
    """Every line has the time and the package, so that a file name cannot forge one or steer a terminal."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        moment, marks = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created)), _marked(record)
        trace = self.formatException(record.exc_info).split("\n") if record.exc_info else []
        if self._as_json:
            line = {"time": moment, "level": record.levelname, **marks, "message": record.getMessage()}
            return json.dumps(line | ({"traceback": "\n".join(trace)} if trace else {}))
        start = f"{moment} {record.levelname} [{marks['package']}]"
        return "\n".join(f"{start} {readable(text)}" for text in (record.getMessage(), *trace))


class _SiteLogs(logging.Handler):
    def __init__(self, folder: Path, settings: LogSettings) -> None:
        super().__init__()
        self._folder, self._settings = folder, settings
        self._files: dict[str, WatchedFileHandler] = {}

    def emit(self, record: logging.LogRecord) -> None:
        step = _marked(record)["step"]
        names = ["muniment.log"] * (record.levelno >= logging.INFO) + [f"steps/{step}.log"] * bool(step)
        for name in names:
            with suppress(OSError):  # A full disk must not stop the work that may free it.
                self._append(name, record)

    def _append(self, name: str, record: logging.LogRecord) -> None:
        path = self._folder / name
        if name not in self._files:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._files[name] = WatchedFileHandler(path, encoding="utf-8")
            self._files[name].setFormatter(self.formatter)
        self._files[name].emit(record)
        if path.stat().st_size > self._settings.max_size:
            with disk.locked(self._folder / ".rotation.lock"):
                if path.stat().st_size > self._settings.max_size:
                    self._rotate(path)

    def _rotate(self, path: Path) -> None:
        generations = [path, *(path.with_name(f"{path.name}.{age}") for age in range(1, self._settings.keep + 1))]
        for newer, older in reversed(list(pairwise(generations))):
            if newer.exists():
                newer.replace(older)

    def close(self) -> None:
        for file in self._files.values():
            with suppress(OSError):
                file.close()
        super().close()


def start_logging(site: Site, terminal: bool = False) -> None:
    handlers: list[logging.Handler] = [_SiteLogs(site.var / "logs", site.settings.logs)]
    if terminal:
        handlers.append(logging.StreamHandler(sys.stderr))
        handlers[-1].setLevel(logging.INFO)
    for handler in handlers:
        handler.setFormatter(_Lines(site.settings.logs.format == "json"))
    logging.raiseExceptions = False
    logging.basicConfig(level=logging.WARNING, handlers=handlers, force=True)
    for name in ("muniment", "pipeline"):
        logging.getLogger(name).setLevel(logging.DEBUG)
