"""The JSON of a manifest."""

import json
from collections import Counter
from typing import Any

from pipeline.base.text import lines
from pipeline.errors import FileProblem
from pipeline.message import Message


def parse_manifest(text: str, name: str) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
            raise FileProblem(
                name,
                None,
                Message(
                    "cular-key-repeated",
                    '"{key}" is given twice in one object, lastly as {value}.',
                    key=key,
                    value=str(found[key])[:80],
                ),
            )
        return found

    try:
        value = json.loads("\n".join(lines(text)) if "\r" in text else text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise FileProblem(
            name,
            error.lineno,
            Message(
                "cular-not-json",
                "this is not valid JSON: {reason}, column {column}.",
                reason=error.msg,
                column=error.colno,
            ),
        ) from None
    except (RecursionError, ValueError):
        raise FileProblem(
            name, None, Message("cular-json-too-deep", "it nests too deeply, or holds a number that is too long.")
        ) from None
    # The specification's text asks for a list of one collection, and its schemas for the collection alone.
    value = value[0] if isinstance(value, list) and len(value) == 1 else value
    if not isinstance(value, dict):
        raise FileProblem(
            name,
            1,
            Message(
                "cular-not-one-collection",
                'it must describe one collection: {{"collection_id": ..., "packages": [...]}}.',
            ),
        )
    return value


def manifest_bytes(manifest: dict[str, Any]) -> bytes:
    return f"{json.dumps(manifest, indent=2, ensure_ascii=False)}\n".encode("utf-8", "backslashreplace")
