"""VITAM's reply in plain words: the file, the cause and the remedy."""

from collections import defaultdict
from collections.abc import Mapping

from pipeline.formats.seda.check.codes import explain
from pipeline.formats.seda.reply import Reply, ReplyEvent
from pipeline.message import Message, about_file


def in_plain_words(reply: Reply, names: Mapping[str, str]) -> list[str]:
    """A line for each fault. `names` says what to call a unit or an object, by its id in the manifest.

    VITAM reports one fault several times: for its step, its action, and the unit or object. The most exact is kept.
    """
    by_subject: dict[str, list[ReplyEvent]] = defaultdict(list)
    for event in reply.events:
        by_subject[event.about].append(event)
    general = by_subject.pop("", [])
    placed = {_action(event) for events in by_subject.values() for event in events}
    by_subject[""] = [event for event in general if _action(event) not in placed]
    lines: list[str] = []
    for about, events in by_subject.items():
        by_action = defaultdict(list)
        for event in events:
            by_action[_action(event)].append(event)
        told = [_line(alike) for action, alike in by_action.items() if not action.startswith("STP_")]
        if not told and not lines:
            told = [_line(alike) for alike in by_action.values()]
        lines += [about_file(names.get(about) or about, line) if about else line for line in told]
    return list(dict.fromkeys(lines))


def _action(event: ReplyEvent) -> str:
    return event.code.removeprefix("LFC.").partition(".")[0]


def _line(alike: list[ReplyEvent]) -> str:
    event = max(alike, key=lambda event: (explain(event.code).specific, event.code.count(".")))
    plain = explain(event.code)
    said = " ".join(dict.fromkeys(filter(None, [event.message, *(other.detail for other in alike)])))
    return Message(
        "vitam-reply-event",
        "{meaning} {remedy} [{code}: {said}]",
        meaning=plain.meaning,
        remedy=plain.remedy,
        code=event.code,
        said=said,
    )
