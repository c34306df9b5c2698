"""The file in which an AIP keeps its events as data: JSON Lines, each event whole on one line."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import count
from typing import IO, Any

from pipeline.errors import FileProblem
from pipeline.model.agent import Agent
from pipeline.model.event import Event, current_outcome, responsible_person
from pipeline.model.file import File

EVENTS_FILE = "events.jsonl"
FORMAT_VERSION = 1
MAX_LINE = 16 << 20
"""The longest line that is read, in bytes."""
_quoted = json.encoder.encode_basestring_ascii


def is_name_free(entries: Iterable[File]) -> bool:
    """Whether an AIP of these entries can have an events file. A plug-in may have given that path to its own."""
    return not any(entry.path == EVENTS_FILE and entry.in_aip for entry in entries)


def event_log_lines(events: Iterable[Event], entries: Sequence[File]) -> Iterator[str]:
    """The format's version, then each event. `entries` is the whole inventory, which gives each file's UUID."""
    yield json.dumps({"format": FORMAT_VERSION}) + "\n"
    for event in events:
        file = "null" if event.file_number is None else _quoted(entries[event.file_number].id)
        shared = _shared_members(event.type, event.time, event.outcome, event.detail, event.agents)
        yield f'{{"id": {_quoted(event.id)}, "file": {file}, {shared}, "note": {_quoted(event.note)}}}\n'


@lru_cache(maxsize=1024)
def _shared_members(type: str, time: str, outcome: str, detail: str, agents: tuple[Agent, ...]) -> str:
    """The members that a step's events have in common over thousands of files, as JSON without the braces."""
    members = {"type": type, "time": time, "outcome": current_outcome(type, outcome), "detail": detail}
    return json.dumps({**members, "agents": [agent._asdict() for agent in agents]})[1:-1]


def read_event_log(stream: IO[bytes], numbers: Mapping[str, int]) -> Iterator[Event]:
    """The events in the file. `numbers` has each file's place in the inventory, by its UUID.

    Raises FileProblem at the first line that cannot be read, and for a later version of the format.
    """
    for line_number in count(1):
        line = stream.readline(MAX_LINE + 1)
        if not line and line_number > 1:
            return
        if len(line) > MAX_LINE:
            raise FileProblem(EVENTS_FILE, line_number, f"the line is longer than {MAX_LINE >> 20} MiB.")
        try:
            record = json.loads(line)
            if line_number > 1:
                yield _event(record, numbers)
            elif record["format"] > FORMAT_VERSION:
                raise FileProblem(EVENTS_FILE, 1, "it was written by a newer Muniment.")
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise FileProblem(EVENTS_FILE, line_number, f"the line cannot be read: {error!r}.") from None


def _event(record: Any, numbers: Mapping[str, int]) -> Event:
    id, type, time, outcome, detail, note = _texts(record, ("id", "type", "time", "outcome", "detail", "note"))
    agents = tuple(Agent(*_texts(agent, Agent._fields)) for agent in record["agents"])
    number = None if record["file"] is None else numbers[record["file"]]
    return Event(id, number, type, time, outcome, detail, note, responsible_person(agents)).with_agents(agents)


def _texts(record: Any, keys: Sequence[str]) -> list[str]:
    for key in keys:
        if not isinstance(record[key], str):
            raise TypeError(f"{key} is not text")
    return [record[key] for key in keys]
