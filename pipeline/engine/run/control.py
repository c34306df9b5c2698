"""Which steps may take work: what a process was started for, less what `var/control/*.inhibit` holds back."""

import os
from collections.abc import Iterable
from dataclasses import dataclass

from pipeline.engine.workflow.model import Step, Workflow, step_location
from pipeline.engine.workflow.registry import registry
from pipeline.errors import UsageError, suggestion
from pipeline.site import Site

ALL = "all"


def inhibited(site: Site) -> set[str]:
    try:
        return {name.removesuffix(".inhibit") for name in os.listdir(site.var / "control") if name.endswith(".inhibit")}
    except OSError:
        return set()


@dataclass(frozen=True)
class Scope:
    only: frozenset[str] = frozenset()
    """Step ids, micro-services and intakes. Empty means all."""
    once: bool = False

    def allows(self, names: Iterable[str], held_back: set[str]) -> bool:
        known_as = set(names)
        return not held_back & {ALL, *known_as} and (not self.only or bool(self.only & known_as))

    def allows_step(self, step: Step, held_back: set[str]) -> bool:
        return self.allows((step.id, step.service.name), held_back)

    def closed_locations(self, workflows: Iterable[Workflow], held_back: set[str]) -> list[str]:
        steps = ((workflow.name, step) for workflow in workflows for step in workflow.steps.values())
        return [step_location(name, step.id) for name, step in steps if not self.allows_step(step, held_back)]

    def require_known(self, workflows: Iterable[Workflow]) -> None:
        known = {*registry().steps, *registry().intakes, *(step for flow in workflows for step in flow.steps)}
        for name in sorted(self.only - known):
            raise UsageError(f"There is no step '{name}'. {suggestion(name, known)}")
