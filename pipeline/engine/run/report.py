"""The plain-text report that lies beside a failed or rejected package."""

import shlex
import textwrap

from pipeline.base.text import readable
from pipeline.base.times import timestamp
from pipeline.catalog.packages import PackageRecord, StepError
from pipeline.errors.catalogue import remedy
from pipeline.site import Site

REPORT = "report.txt"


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
    """What `rejection_report` was given as the reason. Empty for any other text."""
    return "\n\n".join(report.split("\n\n")[2:-1]) if " was rejected.\n" in report else ""


def _heading(record: PackageRecord, what: str) -> list[str]:
    return [
        f'The deposit "{record.name}" {what}.',
        "",
        f"Package:  {record.id}",
        f"Time:     {timestamp()}",
        f"Workflow: {record.workflow}",
    ]
