"""The record of what VITAM holds, which is kept in the catalog and in the AIP's inventory."""

from collections.abc import Iterator, Sequence

from pipeline.formats.seda.reply import ARCHIVED
from pipeline.formats.seda.units import MASTER, Unit, unit_for
from pipeline.model.file import File
from pipeline.model.file_facts import HELD_BY_VITAM
from pipeline.model.package_facts import VITAM_REPLIES, HasFacts, VitamReply


def verdicts(package: HasFacts) -> list[VitamReply]:
    return list(package[VITAM_REPLIES] or [])


def accepted(package: HasFacts) -> list[VitamReply]:
    return [verdict for verdict in verdicts(package) if verdict["verdict"] in ARCHIVED]


def is_held(entry: File) -> bool:
    """Whether VITAM holds this folder, or this file with the bytes that it has now."""
    held = entry[HELD_BY_VITAM]
    return held is not None and held.get("sha256") == entry.sha256


def unsent(units: list[Unit], entries: Sequence[File], package: HasFacts) -> list[Unit]:
    """The units that VITAM does not hold yet, each left with the objects that it does not hold."""
    if not accepted(package):
        return units
    held = {entry.id for entry in entries if is_held(entry)}
    held |= {own.removeprefix("unit-") for verdict in accepted(package) for own in verdict["units"]}
    parents = {parent for unit in units for parent in unit.parents}
    needed: set[Unit | None] = set()
    wanted = []
    for unit in reversed(units):
        new = [item for item in unit.objects if not (item.file and is_held(item.file))]
        was_empty, apart = not unit.objects, []
        if unit.id in held or not (len(new) == len(unit.objects) or any(item.version == f"{MASTER}_1" for item in new)):
            # An archived group is not added to: a file that a person has put in it since gets a unit of its own.
            apart = [unit_for(item.file, unit) for item in new if item.file and item.file.origin != "generated"]
            new = []
        unit.objects = new
        wanted += apart
        # A folder that was only renamed is new to us, but VITAM holds all that is in it.
        if unit.id not in held and (new or apart or unit in needed or (was_empty and unit not in parents)):
            wanted.append(unit)
            needed.update(unit.parents)
    return wanted[::-1]


def differences(entries: Sequence[File]) -> Iterator[str]:
    """A line for each change to the package that came too late for VITAM."""
    for entry in entries:
        held = entry[HELD_BY_VITAM]
        if not held or entry.kind != "file" or entry.origin == "generated":
            continue
        unit = held.get("replaces", held["unit"]) or f"whose OriginatingSystemId is {entry.id}"
        remedy = f"Only VITAM's own tools can change that: see the unit {unit}."
        if entry.removed:
            yield f"{held['path']}: was removed after VITAM had archived it, and is still there. {remedy}"
        elif "replaces" in held or not is_held(entry):
            yield f"{entry.path}: was edited after VITAM had archived it. The earlier version stays there. {remedy}"
        elif held["path"] != entry.path:
            yield f"{entry.path}: is {held['path']} in VITAM, which had archived it before it was renamed. {remedy}"
