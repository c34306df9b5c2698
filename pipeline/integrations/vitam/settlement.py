"""Taking in VITAM's reply: checking it against what was sent, and recording what it says."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import cast

from pipeline import Package
from pipeline.base.disk import BLOCK
from pipeline.base.text import counted
from pipeline.errors import Failure
from pipeline.formats.seda.contents import Contents
from pipeline.formats.seda.reasons import in_plain_words
from pipeline.formats.seda.reply import LISTED_AT_MOST, Reply
from pipeline.integrations.vitam.holdings import replies
from pipeline.message import Message, sentences
from pipeline.model.event import EventOutcome
from pipeline.model.file import File
from pipeline.model.file_facts import HELD_BY_VITAM, VitamHolding
from pipeline.model.package_facts import VITAM_REPLIES, VitamReply

_REASONS_KEPT = 200


def settle(package: Package, sip: str, operation: str, sent: Contents, reply: Reply, reply_file: Path) -> VitamReply:
    """Record the verdict, keep the reply in `logs/`, and note what VITAM now holds."""
    with reply_file.open("rb") as stream:
        blocks = cast(Iterator[str], iter(partial(stream.read, BLOCK), b""))
        kept = package.write(f"logs/vitam-reply-{operation}.xml", blocks)
    if problems := list(mismatches(operation, sent, reply)):
        message = Message(
            "vitam-reply-mismatch",
            "VITAM's reply to the operation {operation} does not answer {sip}. It is kept as {path}.",
            operation=operation,
            sip=sip,
            path=kept.path,
        )
        raise Failure("vitam-reply-mismatch", message, problems)
    entries = {entry.id: entry for entry in package.entries}
    names = sent.units | {own: item.name for own, item in sent.objects.items()}
    about = {event.about: entries.get(event.about.partition("-")[2]) for event in reply.events}
    reasons = in_plain_words(reply, names | {own: entry.path for own, entry in about.items() if entry})
    if len(reasons) > _REASONS_KEPT:
        reasons[_REASONS_KEPT:] = [
            Message(
                "vitam-more-reasons",
                "... and {count:,} more, in {path}.",
                count=len(reasons) - _REASONS_KEPT,
                path=kept.path,
            )
        ]
    reasons = [*_remark_on_omissions(sip, operation, sent, reply), *reasons]
    recorded = VitamReply(
        sip=sip,
        operation=operation,
        verdict=reply.verdict,
        date=reply.date,
        reply=kept.path,
        reasons=reasons,
        units={},
        objects=[],
    )
    if reply.archived:
        _note_holdings(package, recorded, sent, reply, entries)
    package[VITAM_REPLIES] = [*replies(package), recorded]
    held = f"{counted(len(sent.units), 'unit')} and {counted(len(sent.objects), 'object')}"
    package.record(
        "transfer",
        outcome={"OK": EventOutcome.SUCCESS, "WARNING": EventOutcome.WARNING}.get(reply.verdict, EventOutcome.FAILURE),
        detail=f"{sip}, with {held}, was sent to VITAM at {package.settings.vitam.url}, "
        f"tenant {package.settings.vitam.tenant}.",
        note=f"Operation {operation}: {reply.verdict}, {'archived' if reply.archived else 'refused'}. See {kept.path}.",
    )
    return recorded


def mismatches(operation: str, sent: Contents, reply: Reply) -> Iterator[str]:
    """A sentence for each way in which the reply does not answer what was sent in this operation."""
    if reply.operation != operation:
        yield Message(
            "vitam-reply-to-other-operation", "It is the reply to the operation {operation}.", operation=reply.operation
        )
    if reply.blank_test:
        yield Message("vitam-reply-to-blank-test", "It is the reply to a blank test, which archives nothing.")
    if reply.message_id != sent.message_id and (reply.archived or reply.message_id not in ("", "Unknown")):
        yield Message(
            "vitam-reply-to-other-message",
            "It answers the message '{answered}', and ours is '{ours}'.",
            answered=reply.message_id,
            ours=sent.message_id,
        )
    elif reply.archived:
        yield from _unit_mismatches(sent, reply)
        yield from _object_mismatches(sent, reply)


def _unit_mismatches(sent: Contents, reply: Reply) -> Iterator[str]:
    """The units that the reply lacks. A list that VITAM has cut may lack any, so it is held to listing only ours."""
    if reply.may_omit_units:
        for own in sorted(reply.units.keys() - sent.units.keys() - sent.references):
            yield Message("vitam-reply-adds-unit", "It lists a unit {id} that we did not send.", id=own)
    else:
        for own, title in sent.units.items():
            if own not in reply.units:
                yield Message("vitam-reply-lacks-unit", "It lacks the unit '{title}'.", title=title)


def _object_mismatches(sent: Contents, reply: Reply) -> Iterator[str]:
    """The objects that the reply lacks or adds. If VITAM cuts it, it leaves out whole groups, never a part of one."""
    listed_groups = {item.group for own, item in sent.objects.items() if own in reply.objects}
    for own, item in sent.objects.items():
        left_out = reply.may_omit_groups and item.group not in listed_groups
        if not reply.objects.get(own) and not left_out:
            yield Message("vitam-reply-lacks-object", "It lacks the object '{name}'.", name=item.name or own)
    for own in reply.objects.keys() - sent.objects:
        yield Message("vitam-reply-adds-object", "It lists an object {id} that we did not send.", id=own)


def _remark_on_omissions(sip: str, operation: str, sent: Contents, reply: Reply) -> list[str]:
    """A line that says what VITAM left out of a reply that it cut, or no line."""
    units, objects = sent.units.keys() - reply.units.keys(), sent.objects.keys() - reply.objects.keys()
    if not (reply.may_omit_units or reply.may_omit_groups) or not (units or objects):
        return []
    omission = Message(
        "vitam-reply-cut",
        "The reply leaves out {units:# unit|# units} and {objects:# object|# objects} of {sip}, since VITAM lists "
        "only {limit:,} units and {limit:,} groups.",
        units=len(units),
        objects=len(objects),
        sip=sip,
        limit=LISTED_AT_MOST,
    )
    if reply.archived:
        advice = Message(
            "vitam-cut-reply-archived",
            "They are archived too, but their system ids, and any warning about them, are not known here. Look for "
            "them in VITAM, under the operation {operation}.",
            operation=operation,
        )
    else:
        advice = Message(
            "vitam-cut-reply-refused",
            "So it may not name each file that is at fault. Run `muniment seda check` on the SIP for that.",
        )
    return [sentences(omission, advice)]


def _note_holdings(
    package: Package, recorded: VitamReply, sent: Contents, reply: Reply, entries: dict[str, File]
) -> None:
    operation = recorded["operation"]
    for own in sent.units:
        entry = entries.get(own.removeprefix("unit-"))
        if entry is None:
            recorded["units"][own] = reply.units.get(own, "")
        elif entry.kind == "folder":
            package.note(entry, HELD_BY_VITAM, VitamHolding(operation=operation, unit=reply.units.get(own, "")))
    for own, item in sent.objects.items():
        unit = reply.units.get(sent.holders.get(item.group, ""), "")
        system_id = reply.objects.get(own, "")
        if file := entries.get(own.removeprefix("object-")):
            held = VitamHolding(
                operation=operation,
                unit=unit,
                object=system_id,
                version=item.version,
                sha256=item.digest,
                path=file.path,
            )
            if earlier := file[HELD_BY_VITAM]:
                held["replaces"] = earlier["unit"]
            package.note(file, HELD_BY_VITAM, held)
        elif item.uri:
            place = {"unit": unit, "object": system_id, "version": item.version}
            named = {"name": item.name, "uri": item.uri, "algorithm": item.algorithm, "digest": item.digest}
            recorded["objects"].append(place | named)
