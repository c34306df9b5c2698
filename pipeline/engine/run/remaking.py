"""Products under which a package's files have changed: noting them, making them again, or warning of them."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from pipeline.catalog.packages import PackageRecord, RecordChanges
from pipeline.catalog.routing_state import RoutingState
from pipeline.engine.run.routing import put_at
from pipeline.engine.workflow.model import Step, Workflow
from pipeline.message import Message
from pipeline.model.file import File
from pipeline.model.products import BUILT_DIP, SEDA_SIP, STORED_AIP, VIRUS_SCAN, Product

OUTDATED = "outdated products"
"""The key, among a package's warnings, of those about products. No step's id has a space."""
_IF_LEFT_OUTDATED = {
    SEDA_SIP: Message(
        "sip-left-outdated",
        "Files were added, removed or changed after the SEDA SIP was built, and it does not show that. "
        "Check what was sent, and have the workflow build the SIP after the steps that change files.",
    ),
    BUILT_DIP: Message(
        "dip-left-outdated",
        "Files were added, removed or changed after the DIP was made, so it may show a file that was taken out. "
        "Check it before readers see it, and have the workflow make the DIP after the steps that change files.",
    ),
    STORED_AIP: Message(
        "aip-left-outdated",
        "Files were added, removed or changed after the AIP was stored, and it does not show that. "
        "Have the workflow store the AIP after the steps that change files.",
    ),
    VIRUS_SCAN: Message(
        "scan-left-outdated",
        "Files were added or changed after the last virus scan, and have not been scanned. "
        "Have the workflow scan after the steps that extract or add files.",
    ),
}


def with_outdated(state: RoutingState, workflow: Workflow, changed: Collection[File]) -> RoutingState:
    """Note each product that a passed step made, and that describes one of these changed entries."""
    if not changed:
        return state
    made = {product for step in _passed_steps(state, workflow) for product in step.service.makes}
    outdated = {product.name for product in made if any(map(product.describes, changed))}
    return replace(state, outdated=tuple(sorted(outdated.union(state.outdated))))


def outdated_need(record: PackageRecord, workflow: Workflow, step: Step) -> Product | None:
    """A product that this step needs, and under which the files have changed."""
    state = record.routing
    for product in step.service.needs:
        if product.name in state.outdated:
            # An upgrade marks the METS of every package in flight, whether a step of ours has made one or not.
            was_made = any(product in passed.service.makes for passed in _passed_steps(state, workflow))
            if was_made or not workflow.steps.keys() >= set(state.passed):
                return product
    return None


def with_outdated_warnings(state: RoutingState, warnings: dict[str, list[str]]) -> dict[str, list[str]]:
    """The warnings of a package that completes, with one for each product that is left out of date."""
    left: list[str] = [warning for product, warning in _IF_LEFT_OUTDATED.items() if product.name in state.outdated]
    return warnings | {OUTDATED: left} if left else warnings


def remake_for(record: PackageRecord, workflow: Workflow, step: Step, product: Product) -> RecordChanges | None:
    """Run the product's maker again, then the steps that have used it since, then `step`. None if it has no maker.

    The steps that lie between are not run again: one of them changed the files, and might do so each time.
    """
    again: list[str] = []
    for passed in _passed_steps(record.routing, workflow):
        if product in passed.service.makes:
            again = [passed.id]
        elif again and product in passed.service.needs and passed.id != step.id:
            again.append(passed.id)
    if not again:
        return None
    detour = (*again[1:], step.id, *record.routing.detour)
    return put_at(record, again[0], record.error) | {"routing": replace(record.routing, detour=detour)}


def _passed_steps(state: RoutingState, workflow: Workflow) -> Iterable[Step]:
    return (workflow.steps[passed] for passed in state.passed if passed in workflow.steps)
