"""Reading copies against the catalog, the longest unchecked first, and repairing what is wrong."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

from sqlalchemy import ColumnElement, Engine

from pipeline.catalog import packages
from pipeline.catalog.copies import BAD, STORE, Copy, count_copies, note_check, oldest_first
from pipeline.catalog.files import add_events
from pipeline.catalog.schema import copies as table
from pipeline.connectors.target import Content
from pipeline.errors import MunimentError
from pipeline.formats.inventory import Event, new_id, timestamp
from pipeline.formats.text import counted
from pipeline.site import Site
from pipeline.storage.alarm import raise_alarm
from pipeline.storage.repair import repair
from pipeline.storage.store import Store
from pipeline.storage.targets import Targets

State = Literal["verified", "damaged", "missing", "unreachable", "cold"]
STATES: tuple[State, ...] = ("verified", "damaged", "missing", "unreachable", "cold")
_SAVE_SECONDS = 2
_ALARM_SECONDS = 3600
_DAY = 86400


@dataclass
class Finding:
    """A copy that was not found good."""

    id: str
    name: str
    target: str
    location: str
    state: State
    detail: str
    repaired_from: str | None = None
    not_repaired: str | None = None
    """Why, if a repair was tried."""

    def __str__(self) -> str:
        then = f"NOT REPAIRED. {self.not_repaired}" if self.not_repaired else f"Run: muniment audit --repair {self.id}"
        then = f"It was repaired from {self.repaired_from}." if self.repaired_from else then
        return f"{self.name}: {self.location} in {self.target} is {self.state}. {self.detail} {then}"


@dataclass
class Report:
    counts: Counter[State] = field(default_factory=Counter)
    bytes_read: int = 0
    left: int = 0
    """The copies that were due and not looked at: for the budget, or because a step was working on their package."""
    unconfigured: int = 0
    """The copies in targets that the settings no longer list."""
    findings: list[Finding] = field(default_factory=list)

    @property
    def exit_status(self) -> int:
        if any(finding.state in BAD and not finding.repaired_from for finding in self.findings):
            return 1
        return 3 if self.counts["unreachable"] else 0

    def form(self) -> dict[str, Any]:
        """The documented JSON form."""
        totals = {"repaired": sum(bool(finding.repaired_from) for finding in self.findings), "bytes": self.bytes_read}
        rest = {"left": self.left, "unconfigured": self.unconfigured, "findings": list(map(asdict, self.findings))}
        return {str(state): self.counts[state] for state in STATES} | totals | rest


def audit(
    site: Site,
    catalog: Engine,
    *,
    mend: bool = False,
    max_bytes: int | None = None,
    max_time: float | None = None,
    older_than: float = 0,
    package_id: str | None = None,
    found: Callable[[Finding], None] | None = None,
) -> Report:
    """One round. It reads at least one copy, so that one larger than the budget is not put off for ever."""
    report, started, now = Report(), time.monotonic(), time.time()
    scope = [table.c.package_id == package_id] if package_id else []
    known = table.c.target.in_([STORE, *site.settings.replicas])
    report.unconfigured = count_copies(catalog, *scope, ~known)
    due = table.c.checked < now - older_than
    # What is known to be bad comes first: it was checked last, and a budget would never reach it again.
    bad = table.c.state.in_(BAD) & (table.c.checked < now - min(older_than, _DAY))
    turns: list[list[ColumnElement[bool]]] = [[bad], [due, ~bad]] if mend else [[due]]
    total = sum(count_copies(catalog, *scope, known, *turn) for turn in turns)
    with Targets(site) as targets, _Round(targets, catalog, report, mend) as current:
        for copy in (copy for turn in turns for copy in oldest_first(catalog, *scope, known, *turn)):
            too_much = max_bytes is not None and report.bytes_read + copy.size > max_bytes
            if report.bytes_read and (too_much or (max_time is not None and time.monotonic() - started > max_time)):
                break
            if (finding := current.check(copy)) and found:
                found(finding)
    report.left = max(0, total - report.counts.total())
    return report


def scheduled_audit(site: Site, catalog: Engine) -> Report:
    """A round within the settings' budget."""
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
    def __init__(self, targets: Targets, catalog: Engine, report: Report, mend: bool) -> None:
        self._targets, self._catalog, self._report, self._mend = targets, catalog, report, mend
        self._unsaved: list[tuple[Copy, State, str]] = []
        self._bad: list[tuple[Copy, Finding]] = []
        self._saved = self._alarmed = time.monotonic()

    def __enter__(self) -> "_Round":
        return self

    def __exit__(self, *_: object) -> None:
        self._save()
        self._raise_alarm()

    def check(self, copy: Copy) -> Finding | None:
        state, detail = self._verify(copy)
        if state in BAD and not self._is_still_wanted(copy):
            return None
        self._report.counts[state] += 1
        if state in ("verified", "damaged"):
            self._report.bytes_read += copy.size
        if state in ("verified", "cold"):
            self._unsaved.append((copy, state, detail))
        if time.monotonic() - self._saved > _SAVE_SECONDS:
            self._save()
        if time.monotonic() - self._alarmed > _ALARM_SECONDS:
            self._raise_alarm()
        if state == "verified":
            return None
        record = packages.get(self._catalog, copy.package_id)
        assert record is not None
        finding = Finding(record.id, record.name, copy.target, copy.location, state, detail)
        if state in BAD:
            self._deal_with(copy, finding)
        self._report.findings.append(finding)
        return finding

    def _verify(self, copy: Copy) -> tuple[State, str]:
        try:
            if copy.target == STORE:
                return Store(self._targets.site).verify(copy)
            with self._targets.using(copy.target) as target:
                return target.verify(copy.location, Content(copy.size, copy.sha256))
        except MunimentError as error:
            return "unreachable", str(error).removeprefix(f"{copy.target}: ")

    def _is_still_wanted(self, copy: Copy) -> bool:
        """A step or another audit may have replaced it since its row was read."""
        same = (table.c.package_id == copy.package_id, table.c.target == copy.target, table.c.location == copy.location)
        return any(oldest_first(self._catalog, *same, table.c.checked == copy.checked))

    def _deal_with(self, copy: Copy, finding: Finding) -> None:
        with self._catalog.begin() as connection:
            add_events(connection, copy.package_id, [_event(copy, finding.state, finding.detail)])
        self._bad.append((copy, finding))
        if self._mend:
            try:
                finding.repaired_from = repair(self._targets, self._catalog, replace(copy, state=finding.state)).source
            except (MunimentError, OSError) as error:
                finding.not_repaired = str(error)

    def _save(self) -> None:
        """A package may have a million plain files, so those that are good share an event."""
        plain: Counter[tuple[str, str]] = Counter()
        with self._catalog.begin() as connection:
            for copy, state, detail in self._unsaved:
                if note_check(connection, copy, state) and state == "verified":
                    if copy.is_aip:
                        add_events(connection, copy.package_id, [_event(copy, state, detail)])
                    else:
                        plain[copy.package_id, copy.target] += 1
            for (package_id, target), number in plain.items():
                add_events(connection, package_id, [_check_event(target, "Pass", f"{counted(number, 'file')} read.")])
        self._unsaved, self._saved = [], time.monotonic()

    def _raise_alarm(self) -> None:
        """A copy is marked bad only together with its alarm: after a kill, the next round finds it as new."""
        news = [finding for copy, finding in self._bad if not copy.is_bad or finding.not_repaired]
        with self._catalog.begin() as connection:
            for copy, finding in self._bad:
                note_check(connection, copy, finding.state)
            if news:
                mended = sum(bool(finding.repaired_from) for finding in news)
                subject = f"Copies found damaged or missing: {len(news):,}. Repaired: {mended:,}."
                raise_alarm(self._targets.site, connection, subject, [str(finding) for finding in news])
        self._bad, self._alarmed = [], time.monotonic()


def _event(copy: Copy, state: State, detail: str) -> Event:
    return _check_event(copy.target, "Pass" if state == "verified" else "Fail", f"{copy.location} is {state}. {detail}")


def _check_event(target: str, outcome: str, note: str) -> Event:
    return Event(new_id(), None, "fixity check", timestamp(), outcome, f"Audit of the copy in {target}.", note)
