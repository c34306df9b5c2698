"""Telling people what happens to packages."""

import logging
import shlex
from typing import Literal

from sqlalchemy import Connection, select

from pipeline.catalog.packages import CUT_COPY, PackageRecord, warnings_of
from pipeline.catalog.schema import packages
from pipeline.errors.catalogue import remedy
from pipeline.model.notice import Notice
from pipeline.notices.alarm import report_stored_short
from pipeline.notices.outbox import post
from pipeline.site import Site

Kind = Literal["queued", "started", "ended", "waiting", "unavailable", "failed", "rejected", "completed"]

log = logging.getLogger("muniment")
_LEVELS = {"started": logging.DEBUG, "ended": logging.DEBUG, "unavailable": logging.WARNING, "failed": logging.ERROR}
_ENDINGS = {"success": "Completed", "warning": "Completed with warnings", "skipped": "Skipped", "failure": "Error"}
_STATUSES = {"unavailable": "Delayed", "completed": "Finished"}
_ALARMS = {"failed": "failed", "approval": "waits for approval", "unavailable": "is held up"}
_SHOWN_PROBLEMS = 15


def announce(site: Site, connection: Connection, record: PackageRecord, kind: Kind, step: str, message: str) -> None:
    """Called inside the transaction that records what happened, so that a notice is neither lost nor made up."""
    context = {"package": record.id, "step": step}
    log.log(_LEVELS.get(kind, logging.INFO), "%s %s at %s. %s", record.name, kind, step, message, extra=context)
    if kind == "completed" and (cut := warnings_of(connection, record.id).get(CUT_COPY)):
        report_stored_short(site, connection, record, cut)
    settings = site.settings.notifications
    ticket = record.facts.get("ticket") if settings.jira else None
    if ticket or (kind in ("failed", "waiting", "unavailable") and (settings.mail or settings.webhook)):
        notice = _notice(site, connection, record, kind, step, message)
        post(site, connection, notice, ticket=ticket, needs_person=notice.event in _ALARMS)


def _notice(site: Site, connection: Connection, record: PackageRecord, kind: Kind, step: str, message: str) -> Notice:
    # `record` is as it was before this transaction.
    query = select(packages.c.waits_on, packages.c.error, packages.c.warnings).where(packages.c.id == record.id)
    waits_on, error, warnings = connection.execute(query).one()
    event, status, details = str(kind), _STATUSES.get(kind, kind.capitalize()), [message]
    command = f"muniment --site {shlex.quote(str(site.root))}"
    if kind == "ended":
        outcome, _, said = message.partition(": ")
        status, details = _ENDINGS.get(outcome, outcome), [said, *warnings.get(step, [])]
    elif kind == "failed" and error:
        problems = [f"- {problem}" for problem in error["problems"][:_SHOWN_PROBLEMS]]
        if left_out := len(error["problems"]) - len(problems):
            problems.append(f"... and {left_out:,} more, in the report in watched/failed/.")
        details = [f"{error['code']}: {error['message']}", *problems, remedy(error["code"])]
        details.append(f"To retry: {command} retry {record.id}")
    elif kind == "waiting" and waits_on == "person":
        event, status = "approval", "Waiting for approval"
        details += [f"To approve: {command} approve {record.id}", f"To reject: {command} reject {record.id}"]
    elif kind == "unavailable":
        details.append("Three tries have failed. It is tried again for as long as it takes, and nothing is lost.")
    subject = f"{record.name} {_ALARMS.get(event, event)} at {step}"
    return Notice(event, subject, status, details, record.id, record.name, record.facts.get("collection"), step)
