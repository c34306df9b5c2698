"""Plug-ins: whether each can be loaded, and the checks that they declare."""

from collections.abc import Iterator

from pipeline.engine.step.contract import DoctorCheck
from pipeline.engine.step.outcome import Outcome
from pipeline.engine.workflow.registry import registry
from pipeline.errors import MunimentError
from pipeline.errors.remedies import plugin_codes
from pipeline.operations.doctor import Diagnosis
from pipeline.plugins import load_declarations
from pipeline.settings.plugins import plugin_sections
from pipeline.site import Site


def examine(site: Site) -> Iterator[Diagnosis]:
    declared = load_declarations()
    _, section_clashes = plugin_sections(declared)
    _, code_clashes = plugin_codes(declared)
    checks, check_clashes = declared.by_name("check", _subject_of)
    for problem in (*registry().problems, *section_clashes, *code_clashes, *check_clashes):
        yield Diagnosis("plug-ins", "problem", problem)
    for check in checks.values():
        yield _run(check, site)


def _subject_of(item: object) -> str | None:
    return item.subject if isinstance(item, DoctorCheck) else None


def _run(check: DoctorCheck, site: Site) -> Diagnosis:
    try:
        outcome = check.run(site)
        if not isinstance(outcome, Outcome):
            raise TypeError(f"A check must return an Outcome, not {outcome!r}.")
    except MunimentError as error:
        return Diagnosis(check.subject, "problem", str(error))
    except (Exception, SystemExit) as error:  # The other checks must still run.
        return Diagnosis(check.subject, "problem", f"The check failed: {error!r}. Report that to the plug-in's author.")
    if outcome.kind == "success":
        return Diagnosis(check.subject, "ok", outcome.message)
    if outcome.kind in ("skipped", "warning"):
        return Diagnosis(check.subject, outcome.kind, outcome.message)
    declared = plugin_codes(load_declarations())[0].get(outcome.code)
    said = [outcome.message, *outcome.problems, *([declared.remedy] if declared else [])]
    return Diagnosis(check.subject, "problem", " ".join(said))
