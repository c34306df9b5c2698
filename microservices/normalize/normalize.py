from pipeline import File, Outcome, Package, StepOptions, microservice
from pipeline.base.digests import SHA256_TOOL
from pipeline.base.ids import new_id
from pipeline.connectors.siegfried import identify_all
from pipeline.errors import FileProblem
from pipeline.message import Message
from pipeline.model.event import EventOutcome
from pipeline.model.file_facts import (
    DERIVATION_EVENT,
    IDENTIFIED,
    MADE_FROM,
    NORMALIZATION,
    PLACED,
    NormalizationResult,
)
from pipeline.processing.media.making_copies import RuleAttempt, convert
from pipeline.processing.media.planning import ConversionTask, copy_path, plan_copies, result_for, warnings_of
from pipeline.processing.media.rules import load_rules
from pipeline.processing.media.tools import Tools
from pipeline.processing.stale_warnings import withdraw_matching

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
        return Outcome.unavailable(
            Message(
                "normalization-rules-broken",
                "{problem} Packages go on by themselves once the file is mended.",
                problem=problem,
            )
        )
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
        _note_results(package, original, results)
    if not (tasks or plan.stale):
        return Outcome.skipped(Message("normalization-nothing-new", "No file needs a new copy."))
    failed = sum(attempt.outcome in ("failed", "missing") for attempts in done for attempt in attempts.values())
    return Outcome.success(
        Message(
            "normalization-done",
            "{made:# file|# files} made; {failed:,} could not be made.",
            made=len(made),
            failed=failed,
        )
    )


def _note_results(package: Package, original: File, results: dict[str, NormalizationResult]) -> None:
    """Keep an original's results if they have changed, and put their warnings in the place of the earlier ones."""
    earlier = original[NORMALIZATION] or {}
    if results == earlier:
        return
    package.note(original, NORMALIZATION, results)
    if original.warnings:
        outdated = set(warnings_of(earlier))
        withdraw_matching(package, original, lambda warning: warning in outdated)
    for warning in warnings_of(results):
        package.warn(warning, original)


def _record(package: Package, task: ConversionTask, attempt: RuleAttempt, made: dict[File, str]) -> NormalizationResult:
    """Record an attempt, and add its copy to the package and to `made`, which gives where each lies for now."""
    original, rule = task.original, attempt.rule
    note = Message("clause-as-sentence", "{clause}.", clause=attempt.note) if attempt.note else ""
    result = result_for(task.source, "failed", rule.name, note)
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
