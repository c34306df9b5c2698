"""Products under which a package's files have changed: noting them, making them again, or warning of them."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from pipeline.catalog.packages import PackageRecord, RecordChanges
from pipeline.catalog.routing_state import RoutingState
from pipeline.engine.run.routing import put_at
from pipeline.engine.step.draft import Draft
from pipeline.engine.step.package import Package
from pipeline.engine.workflow.model import Step, Workflow
from pipeline.engine.workflow.registry import is_from_plugin
from pipeline.message import Message
from pipeline.model.products import BUILT_DIP, FORMATS, SEDA_SIP, STORED_AIP, VIRUS_SCAN, Product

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
    FORMATS: Message(
        "formats-left-outdated",
        "A step gave files another extension after their formats were identified, so a recorded format may be wrong. "
        "Have the workflow identify formats after the steps that rename files.",
    ),
    VIRUS_SCAN: Message(
        "scan-left-outdated",
        "Files were added or changed after the last virus scan, and have not been scanned. "
        "Have the workflow scan after the steps that extract or add files.",
    ),
}


def with_outdated(
    state: RoutingState,
    workflow: Workflow,
    draft: Draft,
    by: str = "",
    rewritten: Collection[Product] = (),
) -> RoutingState:
    """Note each product that a passed step made, and that describes an entry which this draft changes.

    `by` is the step that changed them, if one did, and `rewritten` are the products that it wrote anew itself.
    """
    changed = draft.affected_entries()
    if not changed and not draft.with_other_format:
        return state
    made = _made(state, workflow).difference(rewritten)
    outdated = {product.name for product in made if product.is_outdated_by(changed, draft.with_other_format)}
    causes = {name: sorted({by, *state.outdated_by.get(name, ())}) for name in outdated if by}
    return replace(
        state, outdated=tuple(sorted(outdated.union(state.outdated))), outdated_by={**state.outdated_by, **causes}
    )


@contextmanager
def noting_rewrites(state: RoutingState, workflow: Workflow, step: Step, package: Package) -> Iterator[list[Product]]:
    """Yields a list, which after the block has the products whose files a plug-in's step has written in it."""

    def look(product: Product) -> set[tuple[str, int, int]]:
        found = ((path.name, path.lstat()) for path in package.work.glob(product.work_files))
        return {(name, status.st_size, status.st_ctime_ns) for name, status in found}

    watched = _made(state, workflow) if is_from_plugin(step.service) else ()
    before = {product: look(product) for product in watched if product.work_files}
    rewritten: list[Product] = []
    yield rewritten
    rewritten += (product for product, seen in before.items() if look(product) != seen)


def outdated_need(record: PackageRecord, workflow: Workflow, step: Step) -> Product | None:
    """A product that this step needs, and that must be made again because the files have changed under it."""
    state = record.routing
    for product in step.service.needs:
        if product.is_remade and product.name in state.outdated:
            # An upgrade marks the METS of every package in flight, whether a step of ours has made one or not.
            if product in _made(state, workflow) or not workflow.steps.keys() >= set(state.passed):
                return product
    return None


def with_outdated_warnings(state: RoutingState, warnings: dict[str, list[str]]) -> dict[str, list[str]]:
    """The warnings of a package that completes, with one for each product that is left out of date."""
    left: list[str] = [warning for product, warning in _IF_LEFT_OUTDATED.items() if product.name in state.outdated]
    return warnings | {OUTDATED: left} if left else warnings


def remake_for(record: PackageRecord, workflow: Workflow, step: Step, product: Product) -> RecordChanges | None:
    """Run the product's maker again, then the steps that may have used it since, then `step`. None if it has no maker.

    A plug-in or a program does not say what it uses, so a warning names each of those that cannot run again.
    """
    passed = list(_passed_steps(record.routing, workflow))
    maker = next((other for other in reversed(passed) if product in other.service.makes), None)
    if maker is None:
        return None
    since = [other for other in passed[passed.index(maker) + 1 :] if other.id != step.id]
    again = [other.id for other in since if _runs_again(other, product, record.routing, workflow)]
    state = replace(record.routing, detour=(*again, step.id, *record.routing.detour))
    changes = put_at(record, maker.id, record.error) | {"routing": state}
    undeclared = (other for other in since if is_from_plugin(other.service) or other.service.edits_folder)
    if left_out := [other.id for other in undeclared if other.id not in again and workflow.leads_to(other, step.id)]:
        warning = Message(
            "product-remade-without-steps",
            "The {product} was made again because files had changed, but {steps} did not run again. If that signs or "
            "changes the {product}, check the result, and have the workflow change files before {maker}.",
            product=product.noun,
            steps=left_out,
            maker=maker.id,
        )
        changes["warnings"] = record.warnings | {f"remade {product.name}": [warning]}
    return changes


def _runs_again(step: Step, product: Product, state: RoutingState, workflow: Workflow) -> bool:
    if not is_from_plugin(step.service):
        return product in step.service.needs
    has_changed_files = step.id in state.outdated_by.get(product.name, ())
    return bool(step.service.redo_after) and workflow.is_on_main_line(step.id) and not has_changed_files


def _made(state: RoutingState, workflow: Workflow) -> set[Product]:
    return {product for step in _passed_steps(state, workflow) for product in step.service.makes}


def _passed_steps(state: RoutingState, workflow: Workflow) -> Iterable[Step]:
    return (workflow.steps[passed] for passed in state.passed if passed in workflow.steps)
