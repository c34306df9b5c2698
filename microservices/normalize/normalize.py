from pipeline import File, Outcome, Package, StepOptions, microservice
from pipeline.base.digests import SHA256_TOOL
from pipeline.base.ids import new_id
from pipeline.base.text import counted
from pipeline.connectors.siegfried import identify_all
from pipeline.errors import FileProblem
from pipeline.model.event import EventOutcome
from pipeline.model.file_facts import (
    DERIVATION_EVENT,
    IDENTIFIED,
    MADE_FROM,
    NORMALIZATION,
    PLACED,
    NormalizationResult,
)
from pipeline.processing.media.conversion import Attempt, convert
from pipeline.processing.media.planning import Task, copy_path, plan_copies, warnings_of
from pipeline.processing.media.rules import load_rules
from pipeline.processing.media.tools import Tools

_WINDOW = 1 << 14
"""Converters put what identifies a format at a file's ends."""


@microservice("normalize")
def normalize(package: Package, options: StepOptions) -> Outcome:
    """Make preservation copies, access copies and thumbnails by the rules in `etc/normalization.yml`, and open each.

    Submission documentation in `objects/` gets preservation copies only. A missing tool or a failed conversion is a
    warning for that file. The copies of an edited or removed original go; one that an approver deleted is not remade.
    """
    try:
        plan = plan_copies(package.entries, load_rules(package.site), package.step)
    except FileProblem as problem:
        return Outcome.unavailable(f"{problem} Packages go on by themselves once the file is mended.")
    tools, scratch = Tools(package.site), package.scratch
    tasks = sorted(plan.tasks, key=lambda task: -task.source.size)
    done = package.spread(lambda task: convert(package.locate(task.source), task.rules, scratch, tools), tasks)
    made: dict[File, str] = {}
    for task, attempts in zip(tasks, done, strict=True):
        for purpose, attempt in attempts.items():
            plan.results[task.original][purpose] = _record(package, task, attempt, made)
    formats = identify_all(list(made.values()), _WINDOW, scratch, package.progress)
    for copy, (found, tool) in zip(made, formats, strict=True):
        package.update(copy, **found.fields)
        package.record("format identification", copy, outcome=found.outcome, detail=tool, note=found.note)
    for copy, reason in plan.stale.items():
        package.remove(copy, reason)
    for copy, path in plan.places.items():
        if path not in package.by_path:
            note = f'Original name="{copy.path}"; new name="{path}"'
            package.record("filename change", copy, detail="It follows its original.", note=note)
            package.note(copy, PLACED, path)
            package.move(copy, path)
    for original, results in plan.results.items():
        if results != (original[NORMALIZATION] or {}):
            package.note(original, NORMALIZATION, results)
            package.withdraw_warnings(original)
            for warning in warnings_of(results):
                package.warn(warning, original)
    if not (tasks or plan.stale):
        return Outcome.skipped("No file needs a new copy.")
    failed = sum(attempt.outcome in ("failed", "missing") for attempts in done for attempt in attempts.values())
    return Outcome.success(f"{counted(len(made), 'file')} made; {failed:,} could not be made.")


def _record(package: Package, task: Task, attempt: Attempt, made: dict[File, str]) -> NormalizationResult:
    original, rule = task.original, attempt.rule
    note = f"{attempt.note}." if attempt.note else ""
    result = NormalizationResult(outcome="failed", rule=rule.name, note=note, source=task.source.sha256)
    detail = f'rule="{rule.name}"; purpose="{rule.purpose}"; {attempt.program}'
    if attempt.outcome == "unsuited":
        return result | {"outcome": "none", "rule": ""}
    if attempt.outcome == "missing":
        return result | {"lacked_tool_at": package.step}
    if attempt.path is None:
        package.record("normalization", original, outcome=EventOutcome.FAILURE, detail=detail, note=note)
        return result
    copy_id, extension = new_id(), rule.how.extension
    path = copy_path(original, rule.purpose, copy_id, extension)
    source = "" if task.source is original else f" (made from {task.source.path})"
    event = package.record("normalization", original, outcome=EventOutcome.SUCCESS, detail=detail, note=path + source)
    copy = package.add(attempt.path, path, id=copy_id, use=rule.purpose, source_id=original.id, sha256=attempt.sha256)
    package.note(copy, DERIVATION_EVENT, event)
    package.note(copy, IDENTIFIED, True)
    package.note(copy, MADE_FROM, task.source.id)
    made[copy] = str(attempt.path)
    package.record("creation", copy, detail=detail, note=f"Checked: {attempt.checked}. {note}".strip())
    package.record("message digest calculation", copy, detail=SHA256_TOOL, note=attempt.sha256)
    return result | {"outcome": "made"}
