"""What a child sends to its parent. A reply is one byte for its kind, eight for its length, and then its body."""

import json
import struct
from enum import IntEnum
from typing import Any

from pipeline.message import restore_messages, store_messages

HEADER = struct.Struct("!BQ")
_DECODER = json.JSONDecoder(object_hook=restore_messages)


class ReplyKind(IntEnum):
    PROGRESS = 1
    """The call goes on. JSON: how many bytes it must deal with before its next sign of life."""
    VALUE = 2
    """The call's result, as JSON. A tuple arrives as a list, and a `Message` keeps its code."""
    BYTES = 3
    """The call's result, as it is."""
    ERROR = 4
    """The call raised. JSON: the names of the error's class and of its bases, and its text."""


def encode_body(kind: ReplyKind, value: Any) -> bytes:
    return bytes(value) if kind is ReplyKind.BYTES else json.dumps(store_messages(value)).encode()


def decode_body(kind: ReplyKind, body: bytes) -> Any:
    return body if kind is ReplyKind.BYTES else _DECODER.decode(body.decode())
