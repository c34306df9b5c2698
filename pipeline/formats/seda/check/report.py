"""What the checks found, and the verdict that VITAM would draw from it."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, cast

from pipeline.formats.seda.check import codes
from pipeline.formats.seda.check.codes import explain
from pipeline.formats.seda.reply import LISTED_AT_MOST, Reply
from pipeline.message import Message

SipVerdict = Literal["OK", "WARNING", "KO"]
LISTED = 1000
"""Findings kept for one code. The rest are only counted."""
MISSING = Message("preflight-missing", "missing")
"""Stands in a detail for a value that the manifest lacks."""

_CONTROL = "STP_INGEST_CONTROL_SIP"
# VITAM's order: a step, and the checks that it makes side by side. A KO stops all that is below it.
_STAGES: tuple[tuple[str, ...], ...] = (
    ("STP_SANITY_CHECK_SIP", "SANITY_CHECK_SIP"),
    ("STP_SANITY_CHECK_SIP", "CHECK_CONTAINER"),
    ("STP_SANITY_CHECK_SIP", "MANIFEST_FILE_NAME_CHECK"),
    ("STP_UPLOAD_SIP", "STP_UPLOAD_SIP"),
    (_CONTROL, "CHECK_SEDA.CONTAINER_FORMAT.FILE"),
    (_CONTROL, "CHECK_SEDA.CONTAINER_FORMAT.DIRECTORY"),
    (_CONTROL, "CHECK_SEDA.UNSUPPORTED_SEDA_VERSION"),
    (_CONTROL, codes.NOT_XML),
    (_CONTROL, "CHECK_SEDA"),
    (_CONTROL, codes.AGENT),
    (_CONTROL, codes.CONTRACT),
    (_CONTROL, "CHECK_HEADER.CHECK_IC_AP_RELATION"),
    (_CONTROL, codes.VERSION),
    (_CONTROL, codes.NUMBER),
    (_CONTROL, codes.MANIFEST),
    (_CONTROL, codes.CONSISTENCY),
    (codes.OBJECTS_STEP, "CHECK_DIGEST", "CHECK_OBJECT_SIZE", codes.FORMAT, "CHECK_OBJECT_GROUP_SCHEMA"),
    ("STP_UNIT_CHECK_AND_PROCESS", "CHECK_UNIT_SCHEMA", "CHECK_CLASSIFICATION_LEVEL", codes.RULES),
)


class SipFinding(NamedTuple):
    check: str
    """The outcome code without its result."""
    result: SipVerdict
    place: str
    detail: str
    certain: bool = True
    """False for a warning that may be a KO, by a contract or a schema that was not seen."""

    @property
    def code(self) -> str:
        return f"{self.check}.{self.result}"

    @property
    def rank(self) -> tuple[int, int]:
        """When VITAM would come to it: the number of its stage, and of its check in that stage."""
        for number, (_, *checks) in enumerate(_STAGES):
            for order, check in enumerate(checks):
                if f"{self.check}.".startswith(f"{check}."):
                    return number, order
        return next(number for number, stage in enumerate(_STAGES) if stage[0] == self.check), 0

    def in_brief(self) -> str:
        return Message(
            "preflight-finding", "{place}: {detail} ({code})", place=self.place, detail=self.detail, code=self.code
        )

    def with_remedy(self) -> str:
        remedy = explain(self.code).remedy
        return Message(
            "preflight-finding-with-remedy",
            "{place}: {detail} {remedy} ({code})",
            place=self.place,
            detail=self.detail,
            remedy=remedy,
            code=self.code,
        )

    def as_json(self) -> dict[str, Any]:
        meaning, remedy, _ = explain(self.code)
        where = {"place": self.place, "detail": self.detail, "certain": self.certain}
        return {"code": self.code, "explanation": meaning, "remedy": remedy} | where


@dataclass
class SipReport:
    findings: list[SipFinding] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    """By code, those not listed included."""
    not_checked: list[str] = field(default_factory=list)
    _partial: set[str] = field(default_factory=set)

    def refuse(self, check: str, place: str, detail: str) -> None:
        self._add(SipFinding(check, "KO", place, detail))

    def warn(self, check: str, place: str, detail: str) -> None:
        self._add(SipFinding(check, "WARNING", place, detail))

    def doubt(self, check: str, place: str, detail: str) -> None:
        self._add(SipFinding(check, "WARNING", place, detail, certain=False))

    def skip(self, check: str, reason: str) -> None:
        """Note that a check could not be made in full, so that it is never listed as passed."""
        self._partial.add(check)
        if reason not in self.not_checked:
            self.not_checked.append(reason)

    def _add(self, finding: SipFinding) -> None:
        self.counts[code := finding.code] += 1
        if self.counts[code] <= LISTED:
            self.findings.append(finding)

    @property
    def verdict(self) -> SipVerdict:
        results = {finding.result for finding in self.findings}
        return "KO" if "KO" in results else "WARNING" if results else "OK"

    @property
    def _last_stage(self) -> int:
        return min((finding.rank[0] for finding in self.findings if finding.result == "KO"), default=len(_STAGES))

    def split(self) -> tuple[list[SipFinding], list[SipFinding]]:
        """What VITAM would report, refusals first; and what it would come to only once those are mended."""
        last, reported, later = self._last_stage, [], []
        refused: dict[str, tuple[int, int]] = {}
        for finding in sorted(self.findings, key=lambda finding: (finding.result != "KO", finding.rank)):
            if finding.rank[0] > last or finding.rank > refused.get(finding.place, finding.rank):
                later.append(finding)
                continue
            reported.append(finding)
            if finding.result == "KO":
                refused.setdefault(finding.place, finding.rank)
        return reported, later

    @property
    def codes(self) -> list[str]:
        """The codes as in VITAM's logbook: the faults, the checks and steps above them, the whole, and those passed."""
        reported, _ = self.split()
        listed = [finding.code for finding in reported]
        for finding in reported:
            if finding.certain and finding.check != codes.OBJECTS_STEP:
                step, *checks = _STAGES[finding.rank[0]]
                above = [checks[finding.rank[1]], finding.check.partition(".")[0], step]
                listed += [f"{name}.{finding.result}" for name in above if f"{name}.KO" not in listed]
        listed.append(f"PROCESS_SIP_UNITARY.{self.verdict}")
        doubtful = self._partial | {finding.check for finding in self.findings}
        for _, *checks in _STAGES[: self._last_stage]:
            whole = (check for check in checks if not check.startswith("CHECK_SEDA."))
            listed += [f"{check}.OK" for check in whole if not any(f"{d}.".startswith(f"{check}.") for d in doubtful)]
        return list(dict.fromkeys(listed))

    def as_json(self) -> dict[str, Any]:
        reported, later = self.split()
        return {
            "verdict": self.verdict,
            "codes": self.codes,
            "findings": [finding.as_json() for finding in reported],
            "later_findings": [finding.as_json() for finding in later],
            "findings_not_listed": self.counts.total() - len(self.findings),
            "not_checked": self.not_checked,
        }


def reply_as_json(reply: Reply) -> dict[str, Any]:
    """VITAM's own answer to a blank test, in the shape of a report."""
    events = [event for event in reply.events if explain(event.code).specific] or reply.events
    findings = []
    for event in events:
        check, _, result = event.code.rpartition(".")
        finding = SipFinding(
            check, cast(SipVerdict, result), event.about or "the SIP", f"{event.message} {event.detail}".strip()
        )
        findings.append(finding.as_json())
    listed = [event.code for event in (*events, *reply.events)]
    listed += [code.removeprefix("LFC.") for code in listed]
    not_checked = ["The files' sizes: a blank test does not compare them with the manifest."]
    if reply.may_omit_units or reply.may_omit_groups:
        not_checked.append(
            f"Where the faults lie beyond the {LISTED_AT_MOST:,} units and groups that VITAM's reply lists. "
            "Run the check without --remote to find them."
        )
    return SipReport().as_json() | {
        "verdict": reply.verdict,
        "codes": list(dict.fromkeys([*listed, f"PROCESS_SIP_UNITARY.{reply.verdict}"])),
        "findings": findings,
        "not_checked": not_checked,
        "operation": reply.operation,
    }
