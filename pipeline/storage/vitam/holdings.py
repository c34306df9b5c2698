"""The record of what VITAM holds, which is kept in the catalog and in the AIP's inventory.

The package's fact `vitam` is a list of `Verdict`s. The fact `vitam` of a file or folder that VITAM holds has the
`operation` and the system id of its `unit`; for a file also that of its `object`, its `version` and its `sha256`.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypedDict

from pipeline.formats.inventory import File
from pipeline.formats.seda.reply import ARCHIVED
from pipeline.formats.seda.units import Unit

FACT = "vitam"


class Verdict(TypedDict):
    """How one operation ended."""

    sip: str
    operation: str
    verdict: str
    date: str
    reply: str
    """The ATR's path in the package."""
    reasons: list[str]
    """A line for each thing that VITAM refused or warned of."""
    units: dict[str, str]
    """System ids, by the manifest's ids, of the archived units that are no file or folder of the package."""
    objects: list[dict[str, str]]
    """The archived objects that are no file of the package, as those of a ready-made SIP are not."""


def verdicts(facts: Mapping[str, Any]) -> list[Verdict]:
    return list(facts.get(FACT, []))


def accepted(facts: Mapping[str, Any]) -> list[Verdict]:
    return [verdict for verdict in verdicts(facts) if verdict["verdict"] in ARCHIVED]


def is_held(entry: File) -> bool:
    """Whether VITAM holds this folder, or this file with the bytes that it has now."""
    return FACT in entry.facts and entry.facts[FACT].get("sha256") == entry.sha256


def unsent(units: list[Unit], entries: Sequence[File], facts: Mapping[str, Any]) -> list[Unit]:
    """The units that VITAM does not hold yet."""
    if not accepted(facts):
        return units
    held = {entry.id for entry in entries if is_held(entry)}
    held |= {own.removeprefix("unit-") for verdict in accepted(facts) for own in verdict["units"]}
    parents, needed, wanted = {unit.parent for unit in units}, set(), []
    for unit in reversed(units):
        # A folder that was only renamed is new to us, but VITAM holds all that is in it.
        if unit.id not in held and (unit.objects or unit in needed or unit not in parents):
            wanted.append(unit)
        elif unit not in needed:
            continue
        needed.add(unit.parent)
    return wanted[::-1]


def differences(entries: Sequence[File]) -> Iterator[str]:
    """A line for each change to the package that came too late for VITAM."""
    for entry in entries:
        held = entry.facts.get(FACT)
        if not held or entry.kind != "file":
            continue
        remedy = f"Only VITAM's own tools can change that: see the unit {held['unit']}."
        if entry.removed:
            yield f"{held['path']}: was removed after VITAM had archived it, and is still there. {remedy}"
        elif not is_held(entry):
            yield f"{entry.path}: was edited after VITAM had archived it. The earlier version stays there. {remedy}"
        elif held["path"] != entry.path:
            yield f"{entry.path}: is {held['path']} in VITAM, which had archived it before it was renamed. {remedy}"
