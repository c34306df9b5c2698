"""Where log lines go: `var/logs/muniment.log`, and the terminal of a daemon."""

import logging
import logging.handlers
import sys
import time

from pipeline.formats.text import readable
from pipeline.site import Site


class _OneLine(logging.Formatter):
    """A file name cannot forge a line or steer a terminal."""

    converter = staticmethod(time.gmtime)

    def formatMessage(self, record: logging.LogRecord) -> str:
        return readable(super().formatMessage(record))


def start_logging(site: Site, terminal: bool = False) -> None:
    (site.var / "logs").mkdir(parents=True, exist_ok=True)
    layout = "%(asctime)s %(levelname)s [%(package)s] %(message)s"
    formatter = _OneLine(layout, "%Y-%m-%dT%H:%M:%SZ", defaults={"package": "-"})
    handlers: list[logging.Handler] = [
        logging.handlers.WatchedFileHandler(site.var / "logs/muniment.log", "a", "utf-8")
    ]
    if terminal:
        handlers.append(logging.StreamHandler(sys.stderr))
        handlers[-1].setLevel(logging.INFO)
    for handler in handlers:
        handler.setFormatter(formatter)
    logging.basicConfig(level=logging.WARNING, handlers=handlers, force=True)
    for name in ("muniment", "pipeline"):
        logging.getLogger(name).setLevel(logging.DEBUG)
