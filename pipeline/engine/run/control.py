"""Which steps may take work: what a process was started for, less what `var/control/*.inhibit` holds back."""

import os
from collections.abc import Iterable
from dataclasses import dataclass

from pipeline.engine.workflow.model import Step, Workflow, step_location
from pipeline.engine.workflow.registry import registry
from pipeline.errors import UsageError, suggestion
from pipeline.site import Site

ALL = "all"
CULAR_SERVICES = {
    "archival_storage": ALL,
    "ingest": "verify-listed-files",
    "ingest_fixity_s3": "verify-transfers",
    "ingest_fixity_comparison": "verify-transfers",
    "periodic_fixity_s3": "check-collection-fixity",
    "periodic_fixity_comparison": "check-collection-fixity",
}
"""The names of CULAR's inhibit files, each with what does that service's work here."""


def inhibited(site: Site) -> set[str]:
    """The names of all that is held back."""
    names = inhibit_files(site)
    return names | {CULAR_SERVICES[name] for name in names if name in CULAR_SERVICES}


def stores_held_by(site: Site, name: str) -> list[str]:
    """The stores to which `<name>.inhibit` keeps manifest jobs from sending: `transfer_s3_west` holds `s3-west`.

    Where no store is called `s3`, `transfer_s3` holds all of that kind.
    """
    replicas = site.settings.replicas
    named = [store for store in replicas if name.replace("-", "_") == f"transfer_{store.replace('-', '_')}"]
    if named or name != "transfer_s3":
        return named
    return [store for store, target in replicas.items() if target.kind == "s3"]


def inhibit_files(site: Site) -> set[str]:
    """The names of the inhibit files, without their ending."""
    try:
        return {name.removesuffix(".inhibit") for name in os.listdir(site.var / "control") if name.endswith(".inhibit")}
    except OSError:
        return set()


def known_names(workflows: Iterable[Workflow]) -> set[str]:
    """The names of the micro-services, the intakes and these workflows' steps."""
    return {*registry().steps, *registry().intakes, *(step for flow in workflows for step in flow.steps)}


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
        known = known_names(workflows)
        for name in sorted(self.only - known):
            raise UsageError(f"There is no step '{name}'. {suggestion(name, known)}")
