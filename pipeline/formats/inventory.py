"""The inventory file that an AIP carries."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from pipeline.model.file import FILE_FIELDS, File

INVENTORY_FILE = "inventory.jsonl"
FORMAT_VERSION = 1


def inventory_lines(header: dict[str, Any], entries: Iterable[File]) -> Iterator[str]:
    """JSON Lines: the package, then each entry that it ever had. A byte that is not UTF-8 is written `\\udcXX`."""
    yield json.dumps({"format": FORMAT_VERSION, **header}) + "\n"
    for entry in entries:
        values = {name: value for name in FILE_FIELDS if (value := entry.stored(name)) is not None and value != {}}
        yield json.dumps(values) + "\n"


def read_inventory(rows: Iterable[bytes]) -> tuple[dict[str, Any], Iterator[File]]:
    records = map(json.loads, rows)
    return next(records), (File.from_stored(**record) for record in records)
