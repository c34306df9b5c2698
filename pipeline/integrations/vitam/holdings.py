"""The record of what VITAM holds, which is kept in the catalog and in the AIP's inventory."""

from collections.abc import Iterable, Iterator, Sequence

from pipeline.formats.seda.reply import ARCHIVED
from pipeline.formats.seda.units import MASTER, Unit, unit_for
from pipeline.message import Message, sentences
from pipeline.model.file import File
from pipeline.model.file_facts import HELD_BY_VITAM
from pipeline.model.package_facts import VITAM_REPLIES, HasFacts, VitamReply, VitamSending


def replies(package: HasFacts) -> list[VitamReply]:
    """How each of the package's operations ended, oldest first."""
    return package[VITAM_REPLIES] or []


def accepted(package: HasFacts) -> list[VitamReply]:
    """The replies by which VITAM archived a SIP."""
    return [reply for reply in replies(package) if reply["verdict"] in ARCHIVED]


def unanswered(sendings: Iterable[VitamSending], package: HasFacts) -> list[VitamSending]:
    """The uploads that VITAM may have whole, and to which no reply is recorded."""
    answered = {reply["operation"] for reply in replies(package)}
    return [sending for sending in sendings if sending["stage"] == "uploaded" and sending["operation"] not in answered]


def is_held(entry: File) -> bool:
    """Whether VITAM holds this folder, or this file with the bytes that it has now."""
    held = entry[HELD_BY_VITAM]
    return held is not None and held.get("sha256") == entry.sha256


def unsent(units: list[Unit], entries: Sequence[File], package: HasFacts) -> list[Unit]:
    """The units that VITAM does not hold yet, each left with the objects that it does not hold."""
    if not accepted(package):
        return units
    held = {entry.id for entry in entries if is_held(entry)}
    held |= {own.removeprefix("unit-") for reply in accepted(package) for own in reply["units"]}
    parents = {parent for unit in units for parent in unit.parents}
    needed: set[Unit | None] = set()
    wanted = []
    for unit in reversed(units):
        new = [item for item in unit.objects if not (item.file and is_held(item.file))]
        was_empty, apart = not unit.objects, []
        is_new_group = len(new) == len(unit.objects) or any(item.version == f"{MASTER}_1" for item in new)
        if unit.id in held or not is_new_group:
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
        unit = held.get("replaces", held["unit"]) or Message(
            "vitam-unit-by-our-id", "whose OriginatingSystemId is {id}", id=entry.id
        )
        if entry.removed:
            change = Message(
                "vitam-removed-late",
                "{path}: was removed after VITAM had archived it, and is still there.",
                path=held["path"],
            )
        elif "replaces" in held or not is_held(entry):
            change = Message(
                "vitam-edited-late",
                "{path}: was edited after VITAM had archived it. The earlier version stays there.",
                path=entry.path,
            )
        elif held["path"] != entry.path:
            change = Message(
                "vitam-renamed-late",
                "{path}: is {held_path} in VITAM, which had archived it before it was renamed.",
                path=entry.path,
                held_path=held["path"],
            )
        else:
            continue
        remedy = Message(
            "vitam-change-it-there", "Only VITAM's own tools can change that: see the unit {unit}.", unit=unit
        )
        yield sentences(change, remedy)
