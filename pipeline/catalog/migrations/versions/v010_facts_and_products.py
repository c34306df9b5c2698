"""Packages in flight: tell a plug-in's facts from ours, and do not trust a METS that may be out of date.

Earlier releases kept both kinds of fact under plain keys, and did not note when files changed under a METS.
"""

import json
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "010"
down_revision = "009"

_EVENT_THAT_PROVES = {"scanned": "virus check", "identified": "format identification", "validated": "validation"}
"""Each of these facts of a file makes a step pass over it. Ours was always set together with an event."""
_KEYS_OF_OURS = {"job": {"depositor", "sources"}, "inbox": {"path", "key"}, "handle": {"handle", "version"}}
"""A package's fact with one of these names is ours only if it is an object with these keys."""


def upgrade() -> None:
    connection = op.get_bind()
    in_flight = sa.text("SELECT id, facts, course FROM packages WHERE state NOT IN ('completed', 'rejected')")
    for package_id, facts, course in connection.execute(in_flight).all():
        with suppress(ValueError, TypeError, AttributeError):  # A damaged row is reported when it is read.
            values = {"facts": _package_facts(json.loads(facts)), "course": _with_outdated_mets(json.loads(course))}
            update = sa.text("UPDATE packages SET facts = :facts, course = :course WHERE id = :id")
            connection.execute(update, {"id": package_id} | {name: json.dumps(value) for name, value in values.items()})
        for key, event_type in _EVENT_THAT_PROVES.items():
            _disown_unproved(connection, package_id, key, event_type)


def _with_outdated_mets(course: dict[str, Any]) -> dict[str, Any]:
    return course | {"outdated": sorted({*course.get("outdated", []), "mets"})} if course.get("passed") else course


def _package_facts(facts: dict[str, Any]) -> dict[str, Any]:
    def is_ours(name: str) -> bool:
        return isinstance(facts.get(name), dict) and _KEYS_OF_OURS[name] <= facts[name].keys()

    of_plugins = [name for name in _KEYS_OF_OURS if not is_ours(name)]
    if not is_ours("job"):
        of_plugins += ["collection", "ticket"]
    return _renamed(facts, lambda key: key in of_plugins)


def _disown_unproved(connection: sa.Connection, package_id: str, key: str, event_type: str) -> None:
    """Give the fact to the plug-ins in each file that has had no such event since it was last edited."""
    events = sa.text(
        "SELECT file_number, type, outcome FROM events WHERE package_id = :id AND type IN (:type, 'modification') "
        "ORDER BY sequence"
    )
    is_proved = {
        number: kind == event_type and (kind, outcome) != ("virus check", "Fail")
        for number, kind, outcome in connection.execute(events, {"id": package_id, "type": event_type})
    }
    marked = sa.text("SELECT number, facts FROM files WHERE package_id = :id AND facts LIKE :mark")
    update = sa.text("UPDATE files SET facts = :facts WHERE package_id = :id AND number = :number")
    for number, facts in connection.execute(marked, {"id": package_id, "mark": f'%"{key}": true%'}).all():
        if not is_proved.get(number):
            with suppress(ValueError):
                renamed = _renamed(json.loads(facts), lambda name: name == key)
                connection.execute(update, {"id": package_id, "number": number, "facts": json.dumps(renamed)})


def _renamed(facts: dict[str, Any], is_a_plugins: Callable[[str], bool]) -> dict[str, Any]:
    return {f"plugin:{key}" if is_a_plugins(key) else key: value for key, value in facts.items()}
