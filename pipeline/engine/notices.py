"""Telling people what happens to packages."""

import logging
from typing import Literal

from sqlalchemy import Connection

from pipeline.catalog.packages import PackageRecord
from pipeline.site import Site

Kind = Literal["queued", "started", "ended", "waiting", "unavailable", "failed", "rejected", "completed"]

log = logging.getLogger("muniment")
_LEVELS = {"started": logging.DEBUG, "ended": logging.DEBUG, "unavailable": logging.WARNING, "failed": logging.ERROR}


def announce(site: Site, connection: Connection, record: PackageRecord, kind: Kind, step: str, message: str) -> None:
    """Called inside the transaction that records what happened, so that a notice is neither lost nor made up."""
    context = {"package": record.id, "step": step}
    log.log(_LEVELS.get(kind, logging.INFO), "%s %s at %s. %s", record.name, kind, step, message, extra=context)
