"""How values that no database takes as they are go into a column of text."""

import json
import re
from typing import Any

from sqlalchemy import Dialect, Text, TypeDecorator

from pipeline.catalog.refusals import unreadable_value
from pipeline.catalog.routing_state import RoutingState
from pipeline.message import Message, restore_messages, store_messages

_UNSTORABLE = re.compile("[\x00\x1b\ud800-\udfff]")
_MESSAGE_MARK = "\x1bM"


class AnyText(TypeDecorator[str]):
    """Text that may hold a file name's stray bytes, which no database takes: they are kept as ESC and four digits."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        if value is None or value.isprintable():
            return value
        return _UNSTORABLE.sub(lambda match: f"\x1b{ord(match[0]):04x}", value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> str | None:
        if value is None or "\x1b" not in value:
            return value
        return re.sub("\x1b(.{4})", lambda match: chr(int(match[1], 16)), value)


class Json(TypeDecorator[Any]):
    """JSON as ASCII text, for the same reason."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: Dialect) -> str | None:
        return None if value is None else "{}" if value == {} else json.dumps(value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> Any:
        return None if value is None else {} if value == "{}" else _read_json(value)


class MessagesJson(Json):
    """JSON in which each message keeps its code and parameters."""

    cache_ok = True

    def process_bind_param(self, value: Any, dialect: Dialect) -> str | None:
        return super().process_bind_param(store_messages(value) if value else value, dialect)

    def process_result_value(self, value: str | None, dialect: Dialect) -> Any:
        stored = super().process_result_value(value, dialect)
        return restore_messages(stored) if stored else stored


class MessageText(AnyText):
    """One message: as JSON after a mark that no `AnyText` begins with, or as plain text if it has no code."""

    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        if isinstance(value, Message):
            return _MESSAGE_MARK + json.dumps(store_messages(value))
        return super().process_bind_param(value, dialect)

    def process_result_value(self, value: str | None, dialect: Dialect) -> str | None:
        if value is None or not value.startswith(_MESSAGE_MARK):
            return super().process_result_value(value, dialect)
        return str(restore_messages(_read_json(value.removeprefix(_MESSAGE_MARK))))


class RoutingJson(Json):
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: Dialect) -> str | None:
        return super().process_bind_param(value.stored(), dialect)

    def process_result_value(self, value: str | None, dialect: Dialect) -> RoutingState:
        return RoutingState.from_stored(super().process_result_value(value, dialect) or {})


def _read_json(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        raise unreadable_value().as_database_error() from error
