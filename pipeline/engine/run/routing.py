"""Where a package goes after a step: a pure decision, from its record, its workflow and the outcome.

The record's `course` holds:

    passed    the steps that it has passed, in order
    redo      the micro-service that a retry must go back to
    changes   the kinds of change made on an error branch, which a retry must go back for
    failures  by step, since a person last had it
    compare   why and by whom it may have changed, while it has yet to be compared with its inventory
    inventoried  true once the inventory has been taken on arrival
    untouched  true while its files are copies that Muniment made, and no person has had them
    delete    true once a final step has allowed the working copy to go
"""

import time
from typing import Any

from pipeline.catalog.packages import PackageRecord
from pipeline.engine.run.stops import APPROVAL, QUARANTINE
from pipeline.engine.step.outcome import Outcome
from pipeline.engine.workflow.model import DONE, FAILED, REJECTED, Step, Workflow, step_location
from pipeline.settings.engine import EngineSettings

Fields = dict[str, Any]
MAX_FAILURES = 3


def after_step(record: PackageRecord, workflow: Workflow, step: Step, outcome: Outcome) -> Fields:
    """The fields of the record that a passed or failed step changes."""
    course = dict(record.course)
    if not outcome.passed:
        failures = course["failures"] = dict(course.get("failures", {}))
        failures[step.id] = failures.get(step.id, 0) + 1
        # An error branch may lead back to the step, and must not do so for ever.
        target = step.on_error if failures[step.id] < MAX_FAILURES else FAILED
        course["redo"] = outcome.redo
        error = error_of(step.id, outcome)
        if record.error and record.error["step"] != step.id and record.error["step"] not in course.get("passed", []):
            if step not in workflow.main_line():
                also = [f"Then the step {step.id} failed too: {outcome.message}", *outcome.problems]
                error = record.error | {"problems": [*record.error["problems"], *also]}
        return go_to(record, target, error) | {"course": course}
    course["passed"] = [*(passed for passed in course.get("passed", []) if passed != step.id), step.id]
    target = step.on_success
    while target in course["passed"] and target in workflow.steps and not workflow.steps[target].service.redo_after:
        target = workflow.steps[target].on_success
    if step.service.final:
        return {"course": course | {"delete": True}, "step": step.id, "error": None, "message": outcome.message}
    if step.service.name == "command":
        course["compare"] = {"occasion": f"by the program of the step {step.id}", "then": target}
        return {"course": course}
    return go_on(record, workflow, target, step.id) | {"course": course}


def go_on(record: PackageRecord, workflow: Workflow, target: str, last: str) -> Fields:
    """Follow a success. An error is carried along its branch, and dropped where that rejoins the main line."""
    error = record.error
    if error and any(step.id == target for step in workflow.main_line()):
        handled = f"The step {error['step']} failed, and the workflow went on through {last}: {error['message']}"
        return go_to(record, target, None) | {"warnings": record.warnings | {f"{error['step']} error": [handled]}}
    if error and target == DONE:
        target = FAILED
    if target == FAILED and not error:
        error = error_of(last, Outcome.failure("routed-to-failed", f"The workflow leads from {last} to failed/."))
    return go_to(record, target, error)


def go_to(record: PackageRecord, target: str, error: Fields | None) -> Fields:
    fields: Fields = {"error": error, "tries": 0, "waits_on": None, "message": "", "due": None, "location": target}
    if target == FAILED and error:
        return fields | {"state": "failed", "step": error["step"], "message": error["message"]}
    if target == REJECTED:
        return fields | {"state": "rejected", "message": error["message"] if error else "The workflow rejected it."}
    if target == DONE:
        return fields | {"state": "completed", "message": "Its working copy is kept in watched/done/."}
    location = step_location(record.workflow, target)
    return fields | {"state": "running", "step": target, "location": location, "due": time.time()}


def go_back(record: PackageRecord, workflow: Workflow, changes: set[str]) -> str | None:
    """The earliest passed step that these changes affect, or that the failed step asked to have redone."""
    passed, redo = record.course.get("passed", []), record.course.get("redo")
    steps = (step for step in (*workflow.main_line(), *workflow.steps.values()) if step.id in passed)
    return next((step.id for step in steps if step.service.redo_after & changes or step.service.name == redo), None)


def wait(record: PackageRecord, outcome: Outcome, settings: EngineSettings) -> Fields:
    fields: Fields = {"state": "waiting", "message": outcome.message}
    if outcome.kind == "unavailable":
        delay = min(settings.retry_delay * 2 ** min(record.tries, 20), settings.max_retry_delay)
        return fields | {"waits_on": "server", "tries": record.tries + 1, "due": time.time() + delay}
    due = None if outcome.delay is None else time.time() + outcome.delay
    desks = {"approval": f"{APPROVAL}/{record.step}", "quarantine": QUARANTINE}
    location = desks[outcome.desk] if outcome.desk else record.location
    return fields | {"waits_on": outcome.waits_on, "tries": 0, "due": due, "location": location}


def error_of(step: str, outcome: Outcome) -> Fields:
    return {"step": step, "code": outcome.code, "message": outcome.message, "problems": list(outcome.problems)}
