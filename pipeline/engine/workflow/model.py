"""What a workflow is, whichever way it was spelt."""

from collections.abc import Callable
from dataclasses import dataclass

from pipeline.engine.step.contract import Microservice, StepOptions

DONE, FAILED, REJECTED = ENDS = ("done", "failed", "rejected")


@dataclass(frozen=True)
class Step:
    id: str
    service: Microservice
    options: StepOptions
    on_success: str
    on_error: str
    timeout: float | None


@dataclass(frozen=True)
class Workflow:
    name: str
    description: str
    receive: tuple[str, ...]
    steps: dict[str, Step]

    @property
    def first(self) -> str:
        return next(iter(self.steps))

    def main_line(self) -> list[Step]:
        """The steps of a package to which nothing goes wrong."""
        line = [self.steps[self.first]]
        while line[-1].on_success in self.steps:
            line.append(self.steps[line[-1].on_success])
        return line

    def is_on_main_line(self, step_id: str) -> bool:
        return any(step.id == step_id for step in self.main_line())

    def leads_to(self, step: Step, target: str) -> bool:
        """Whether a package comes from that step to the target if nothing goes wrong on the way."""
        successes = {other.id: (other.on_success,) for other in self.steps.values()}
        return target in closure(step.id, lambda step_id: successes.get(step_id, ()))

    def reachable_from(self, start: str) -> set[str]:
        """That step or end, and all that can follow it by success or error."""
        routes = {step.id: (step.on_success, step.on_error) for step in self.steps.values()}
        return closure(start, lambda step_id: routes.get(step_id, ()))


def step_location(workflow: str, step: str) -> str:
    """A step's watched directory, from `watched/`."""
    return f"steps/{workflow}/{step}"


def closure(start: str, successors: Callable[[str], tuple[str, ...]]) -> set[str]:
    """`start`, and all that can be reached from it by taking successors."""
    reached, pending = set(), [start]
    while pending:
        if (step := pending.pop()) not in reached:
            reached.add(step)
            pending += successors(step)
    return reached
