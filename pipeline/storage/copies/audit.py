"""Reading copies against the catalog, the longest unchecked first, and repairing what is wrong."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from sqlalchemy import Engine

from pipeline.base.text import counted
from pipeline.catalog import packages
from pipeline.catalog.copies import BAD, STORE, Copy, as_now, note_check
from pipeline.catalog.due_copies import due_copies
from pipeline.catalog.files import add_events
from pipeline.errors import MunimentError, Unavailable
from pipeline.model.event import EventOutcome, new_event
from pipeline.site import Site
from pipeline.storage.copies.bad_copies import (
    CopyProblem,
    CopyState,
    check_event,
    record_damage,
    unless_replaced,
    verify,
)
from pipeline.storage.copies.repair import repair
from pipeline.storage.copies.store_listing import announce, compare_store, compared_within
from pipeline.storage.copies.targets import OpenTargets

STATES: tuple[CopyState, ...] = ("verified", "damaged", "missing", "unreachable", "cold")
_SAVE_SECONDS = 2
_ALARM_SECONDS = 3600
_DAY = 86400


@dataclass
class AuditReport:
    counts: Counter[CopyState] = field(default_factory=Counter)
    bytes_read: int = 0
    left: int = 0
    """The copies that were due and not looked at: for the budget, or because a step was working on their package."""
    unconfigured: int = 0
    """The copies in targets that the settings no longer list."""
    findings: list[CopyProblem] = field(default_factory=list)
    uncatalogued: list[str] = field(default_factory=list)
    """The AIPs in the store that the catalog lacks, as paths from the store's root."""
    store_not_listed: str | None = None
    """Why, if the store could not be searched for those."""

    @property
    def exit_status(self) -> int:
        if self.uncatalogued or any(finding.state in BAD and not finding.repaired_from for finding in self.findings):
            return 1
        return 3 if self.counts["unreachable"] or self.store_not_listed else 0

    def as_json(self) -> dict[str, Any]:
        """The documented JSON form."""
        totals = {"repaired": sum(bool(finding.repaired_from) for finding in self.findings), "bytes": self.bytes_read}
        rest = {"left": self.left, "unconfigured": self.unconfigured, "uncatalogued": self.uncatalogued}
        findings = {"findings": [finding.as_json() for finding in self.findings]}
        return {str(state): self.counts[state] for state in STATES} | totals | rest | findings


def audit(
    site: Site,
    catalog: Engine,
    *,
    mend: bool = False,
    max_bytes: int | None = None,
    max_time: float | None = None,
    older_than: float = 0,
    package_id: str | None = None,
    found: Callable[[CopyProblem], None] | None = None,
) -> AuditReport:
    """Read the copies that are due, within the budget, and tell `found` of each that is not good.

    At least one is read, so that a copy larger than the budget is not put off for ever.
    """
    report, started = AuditReport(), time.monotonic()
    bad_older_than = min(older_than, _DAY) if mend else None
    due = due_copies(catalog, [STORE, *site.settings.replicas], package_id, older_than, bad_older_than)
    report.unconfigured = due.in_other_targets
    with OpenTargets(site) as targets, _Round(targets, catalog, report, mend, found) as current:
        for copy in due.in_order:
            too_much = max_bytes is not None and report.bytes_read + copy.size > max_bytes
            too_late = max_time is not None and time.monotonic() - started > max_time
            if report.bytes_read and (too_much or too_late):
                break
            current.check(copy)
        report.left = max(0, due.total - report.counts.total())
        if not package_id and not compared_within(site, min(older_than, _DAY)):
            current.compare_store()
        current.check_suspects()
    return report


def scheduled_audit(site: Site, catalog: Engine) -> AuditReport:
    """Run one audit with the budget that the settings give."""
    given = site.settings.audit
    return audit(
        site,
        catalog,
        mend=given.repair,
        max_bytes=given.max_bytes,
        max_time=given.max_time,
        older_than=given.recheck_after,
    )


class _Round:
    def __init__(
        self,
        targets: OpenTargets,
        catalog: Engine,
        report: AuditReport,
        mend: bool,
        found: Callable[[CopyProblem], None] | None,
    ) -> None:
        self._targets, self._catalog, self._report, self._mend, self._found = targets, catalog, report, mend, found
        self._repository = targets.site.settings.repository
        self._unsaved: list[tuple[Copy, CopyState, str]] = []
        self._bad: list[tuple[Copy, CopyProblem]] = []
        self._suspects: list[Copy] = []
        self._not_good: set[tuple[str, str, str]] = set()
        self._saved = self._alarmed = time.monotonic()

    def __enter__(self) -> "_Round":
        return self

    def __exit__(self, *_: object) -> None:
        self._save()
        self._raise_alarm()

    def check(self, copy: Copy) -> None:
        if (copy.package_id, copy.target, copy.location) in self._not_good:
            return
        state, detail = verify(self._targets, copy)
        record = packages.get(self._catalog, copy.package_id) if state != "verified" else None
        if state in BAD:
            # A step or another audit may have replaced it since its row was read.
            current = unless_replaced(self._catalog, copy)
            if current is None or (record and record.state == "running"):
                return
            copy = current
        self._report.counts[state] += 1
        if state in ("verified", "damaged"):
            self._report.bytes_read += copy.size
        if state in ("verified", "cold"):
            self._unsaved.append((copy, state, detail))
        if time.monotonic() - self._saved > _SAVE_SECONDS:
            self._save()
        if time.monotonic() - self._alarmed > _ALARM_SECONDS:
            self._raise_alarm()
        if record:
            self._deal_with(copy, CopyProblem.of(copy, record.name, state, detail))

    def compare_store(self) -> None:
        try:
            self._report.uncatalogued, unseen = compare_store(self._targets.site, self._catalog)
        except Unavailable as error:
            self._report.store_not_listed = str(error)
            return
        announce(self._targets.site, self._catalog, self._report.uncatalogued)
        self._suspects += unseen

    def check_suspects(self) -> None:
        """Check the copies that a repair or the store's listing found fault with, whether or not they are due."""
        self._save()
        while self._suspects:
            current = as_now(self._catalog, self._suspects.pop())
            if current and not current.is_bad:
                self.check(current)

    def _deal_with(self, copy: Copy, finding: CopyProblem) -> None:
        self._not_good.add((copy.package_id, copy.target, copy.location))
        if finding.state in BAD:
            with self._catalog.begin() as connection:
                event = check_event(self._repository, _audit_of(copy.target), copy, finding.state, finding.detail)
                add_events(connection, copy.package_id, [event])
            self._bad.append((copy, finding))
            if self._mend:
                self._repair(replace(copy, state=finding.state), finding)
        self._report.findings.append(finding)
        if self._found:
            self._found(finding)

    def _repair(self, copy: Copy, finding: CopyProblem) -> None:
        try:
            finding.repaired_from = repair(self._targets, self._catalog, copy, suspect=self._suspects.append).source
        except (MunimentError, OSError) as error:
            finding.not_repaired = str(error)

    def _save(self) -> None:
        """Record the checks that passed. A package may have a million plain files, so those share one event."""
        plain: Counter[tuple[str, str]] = Counter()
        with self._catalog.begin() as connection:
            for copy, state, detail in self._unsaved:
                if note_check(connection, copy, state) and state == "verified":
                    if copy.is_aip:
                        event = check_event(self._repository, _audit_of(copy.target), copy, state, detail)
                        add_events(connection, copy.package_id, [event])
                    else:
                        plain[copy.package_id, copy.target] += 1
            for (package_id, target), number in plain.items():
                note = f"{counted(number, 'file')} read."
                event = new_event(
                    self._repository, "fixity check", outcome=EventOutcome.PASS, detail=_audit_of(target), note=note
                )
                add_events(connection, package_id, [event])
        self._unsaved, self._saved = [], time.monotonic()

    def _raise_alarm(self) -> None:
        record_damage(self._targets.site, self._catalog, self._bad, finder=None)
        self._bad, self._alarmed = [], time.monotonic()


def _audit_of(target: str) -> str:
    return f"Audit of the copy in {target}."
