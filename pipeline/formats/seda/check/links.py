"""How units, object groups and archived units refer to each other, once the whole manifest has been read."""

import re
from collections.abc import Container
from graphlib import CycleError, TopologicalSorter

from pipeline.formats.seda.check.codes import CONSISTENCY, MANIFEST, NOT_VALID
from pipeline.formats.seda.check.objects import MASTERS, Objects
from pipeline.formats.seda.check.referentials import Contract
from pipeline.formats.seda.check.report import SipReport
from pipeline.formats.seda.check.units import Stub, Units
from pipeline.message import Message, sentences

_GUID = re.compile("[a-z2-7]{36}")
_LOGBOOK_IDS = ("aeea", "aedq")
"""How the id of an operation or of an event begins: a GUID's second byte is the kind of thing that it names."""


def check_references(units: Units, objects: Objects, ids: Container[str], report: SipReport) -> None:
    used = set()
    for unit, target in units.references.items():
        group = objects.group_of.get(target, target)
        used.add(group)
        if target not in ids:
            report.refuse(NOT_VALID, f"ArchiveUnit {unit}", _unknown_id(target))
        elif group not in objects.versions:
            report.refuse(
                MANIFEST,
                f"ArchiveUnit {unit}",
                Message("preflight-group-empty", "It refers to {target}, which holds no object.", target=target),
            )
        elif group != target:
            detail = Message(
                "preflight-object-not-group",
                "It refers to the object {target}, whose group is {group}.",
                target=target,
                group=group,
            )
            report.refuse(f"{MANIFEST}.EXISTING_OG_NOT_DECLARED", f"ArchiveUnit {unit}", detail)
    for group in objects.versions:
        if group not in ids:
            report.refuse(
                NOT_VALID,
                f"DataObjectGroup {group}",
                Message("preflight-group-unknown", "An object refers to it, and nothing has that id."),
            )
        elif group not in used:
            check = f"{CONSISTENCY}.CHECK_CONSISTENCY_ORPHAN_OBJECT"
            report.refuse(check, f"DataObjectGroup {group}", Message("preflight-group-orphan", "No unit refers to it."))


def check_tree(units: Units, ids: Container[str], report: SipReport) -> None:
    for parent, child in units.links:
        if child not in ids:
            report.refuse(NOT_VALID, f"ArchiveUnit {parent}", _unknown_id(child))
    if not units.links:
        return
    tree: TopologicalSorter[str] = TopologicalSorter()
    for parent, child in (*units.links, *((parent, child) for child, parent in units.parents.items())):
        tree.add(child, parent)
    try:
        tree.prepare()
    except CycleError as error:
        loop = error.args[1]
        report.refuse(f"{MANIFEST}.CHECK_MANIFEST_LOOP", f"ArchiveUnit {loop[0]}", f"{' > '.join(loop[:20])}.")


def check_groups(units: Units, objects: Objects, contract: Contract | None, report: SipReport) -> None:
    archived = {units.references.get(stub) for stub in units.stubs}
    for group, versions in objects.versions.items():
        if versions == ("BinaryMaster_1",) and group not in archived:
            continue
        place = f"DataObjectGroup {group}"
        held = Message("preflight-group-holds", "It holds {versions}.", versions=versions)
        usages = {version.partition("_")[0] for version in versions}
        if group in archived:
            allowed = set(contract.data_object_version if contract and not contract.every_data_object_version else ())
            if allowed and usages - allowed:
                report.refuse(f"{MANIFEST}.ATTACHMENT_OBJECTGROUP", place, held)
        elif any(master in usages and f"{master}_1" not in versions for master in MASTERS):
            report.refuse(f"{MANIFEST}.EXPECTED_MANDATORY_VERSION_1", place, held)
        elif usages.isdisjoint(MASTERS) and contract is None:
            detail = sentences(
                held,
                Message(
                    "preflight-master-no-contract",
                    "The contract was not seen; VITAM refuses this unless its MasterMandatory is off.",
                ),
            )
            report.doubt(f"{MANIFEST}.MASTER_MANDATORY_REQUIRED", place, detail)
        elif usages.isdisjoint(MASTERS) and contract and contract.master_mandatory:
            report.refuse(f"{MANIFEST}.MASTER_MANDATORY_REQUIRED", place, held)


def check_attachments(units: Units, contract: Contract | None, report: SipReport) -> None:
    link = contract.check_parent_link if contract else ""
    if link == "REQUIRED" and not units.stubs:
        report.refuse(
            f"{MANIFEST}.ATTACHMENT_REQUIRED",
            Message("preflight-place-manifest", "the manifest"),
            Message("preflight-attachment-required", "No unit has an UpdateOperation."),
        )
    linked = {child: parent for parent, child in units.links if parent}
    for identity, stub in units.stubs.items():
        if link == "UNAUTHORIZED":
            report.refuse(
                f"{MANIFEST}.UNAUTHORIZED_ATTACHMENT_BY_CONTRACT",
                stub.place,
                Message("preflight-attachment-forbidden", "It has an UpdateOperation."),
            )
        elif stub.system_id is not None and not _GUID.fullmatch(stub.system_id):
            report.refuse(
                f"{MANIFEST}.INVALID_GUID_ATTACHMENT",
                stub.place,
                Message("preflight-system-id-invalid", "Its SystemId is '{system_id}'.", system_id=stub.system_id),
            )
        elif parent := units.parents[identity] or linked.get(identity):
            report.refuse(
                f"{MANIFEST}.MODIFY_PARENT_EXISTING_UNIT_UNAUTHORIZED",
                stub.place,
                Message("preflight-attachment-has-parent", "It lies in {parent}.", parent=parent),
            )
        else:
            _check_target(stub, report)
    for stub in units.archived_groups:
        _check_target(stub, report)


def _check_target(stub: Stub, report: SipReport) -> None:
    target = stub.system_id
    if target is not None and not _GUID.fullmatch(target):
        report.refuse(
            f"{MANIFEST}.NOT_FOUND_ATTACHMENT",
            stub.place,
            Message("preflight-not-a-system-id", "'{target}' is not a system id.", target=target),
        )
    elif target is not None and target.startswith(_LOGBOOK_IDS):
        report.refuse(
            f"{MANIFEST}.NOT_FOUND_ATTACHMENT",
            stub.place,
            Message("preflight-logbook-id", "{target} is the id of an operation or event.", target=target),
        )
    else:
        reason = Message(
            "preflight-attachment-not-checked",
            "Whether what the SIP attaches to is in VITAM, once only, fully archived and open to this contract.",
        )
        report.skip(MANIFEST, reason)


def _unknown_id(target: str) -> str:
    return Message("preflight-id-unknown", "It refers to '{target}', and nothing has that id.", target=target)
