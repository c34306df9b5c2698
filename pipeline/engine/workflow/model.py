"""What a workflow is, whichever way it was spelt."""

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


def step_location(workflow: str, step: str) -> str:
    """A step's watched directory, from `watched/`."""
    return f"steps/{workflow}/{step}"
