"""The plain-text report that lies beside a failed or rejected package, and how a decision is worded."""

import shlex
import textwrap

from pipeline.base.text import readable
from pipeline.base.times import timestamp
from pipeline.catalog.packages import PackageRecord, StepError
from pipeline.errors.remedies import remedy
from pipeline.message import Message, sentences
from pipeline.site import Site

REPORT = "report.txt"
_DETAILS_IN_HEADING = 3
"""The package, the time and the workflow. The report of a failure adds the step and the error."""
_DECISIONS = {
    "approved": Message("approved", "Approved"),
    "rejected": Message("rejected", "Rejected"),
    "released": Message("released", "Released"),
    "retried": Message("retried", "Retried"),
    "elapsed": Message("elapsed", "Elapsed"),
}


def failure_report(site: Site, record: PackageRecord, error: StepError) -> str:
    rows = [
        *_heading(record, "failed"),
        f"Step:     {error['step']}",
        f"Error:    {error['code']}",
        "",
        "What happened",
        f"  {error['message']}",
        *(f"  - {problem}" for problem in error["problems"]),
        "",
        "What to do",
        *textwrap.wrap(remedy(error["code"]), 100, initial_indent="  ", subsequent_indent="  "),
    ]
    if error["code"] not in ("package-missing", "working-copy-missing"):
        rows += [
            "",
            "  Muniment has deleted nothing: the package lies in the folder beside this report.",
            "  To retry, move that folder into retry/, or run:",
            f"    muniment --site {shlex.quote(str(site.root))} retry {record.id}",
        ]
    return "".join(f"{readable(row)}\n" for row in rows)


def rejection_report(record: PackageRecord, why: str) -> str:
    rows = [*_heading(record, "was rejected"), "", why, "", "Muniment keeps its folder whole, beside this report."]
    return "".join(f"{readable(row)}\n" for row in rows)


def why_rejected(report: str) -> str:
    """What `rejection_report` was given as the reason. Empty for any other text, such as a report of a failure."""
    paragraphs = report.split("\n\n")
    has_short_heading = len(paragraphs) > 3 and len(paragraphs[1].splitlines()) == _DETAILS_IN_HEADING
    return "\n\n".join(paragraphs[2:-1]) if has_short_heading else ""


def decision_message(verdict: str, by: str, reason: str) -> str:
    """A decision as the timeline shows it, such as: Approved by ana. It is complete."""
    said = _DECISIONS[verdict]
    if by:
        return sentences(Message("decided-by", "{decision} by {by}.", decision=said, by=by), reason)
    return sentences(Message("decided", "{decision}.", decision=said), reason)


def at_step(step: str, message: str) -> Message:
    return Message("at-step", "At {step}: {message}", step=step, message=message)


def _heading(record: PackageRecord, what: str) -> list[str]:
    return [
        f'The deposit "{record.name}" {what}.',
        "",
        f"Package:  {record.id}",
        f"Time:     {timestamp()}",
        f"Workflow: {record.workflow}",
    ]
