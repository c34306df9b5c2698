"""The YAML file that asks for an ingest or a fixity check. Its keys may begin with a colon, as Ruby writes them."""

import re
from dataclasses import dataclass

from pipeline.base.text import decode_prose, tidy
from pipeline.base.yaml_file import parse_yaml
from pipeline.errors import FileProblem, suggestion

_REQUIRED = ("depositor", "collection", "ingest_manifest")
_UNUSED = ("job_id", "queue_name")
_KEYS = (*_REQUIRED, "dest_path", "ticket_id", "type", *_UNUSED)
_NO_TICKET = "NO_REPORT"
_INGEST, _FIXITY = "ingest", "periodic fixity"


@dataclass(frozen=True)
class JobConfig:
    depositor: str
    collection: str
    ingest_manifest: str
    dest_path: str | None
    ticket: str | None
    warnings: list[str]
    is_fixity_check: bool = False


def read_config(data: bytes, name: str) -> JobConfig:
    text, warnings = decode_prose(data, name)
    document = parse_yaml(text, name)
    if not isinstance(document.value, dict):
        raise FileProblem(name, None, f"it must hold 'key: value' lines, for {', '.join(_REQUIRED)} and ticket_id.")
    values: dict[str, str] = {}
    lines: dict[str, int | None] = {}
    for written, value in document.value.items():
        key, line = tidy(written).removeprefix(":").lower(), document.line((written,))
        if key not in _KEYS:
            raise FileProblem(name, line, f"unknown key '{written}'. {suggestion(key, _KEYS)}")
        if key in lines:
            raise FileProblem(name, line, f"'{key}' is already given on line {lines[key]}. Keep one of them.")
        if not isinstance(value, str | None):
            raise FileProblem(name, line, f"'{key}' must be one value, on its line.")
        values[key], lines[key] = (value or "").strip(), line
    if (kind := " ".join((values.get("type") or _INGEST).lower().split())) not in (_INGEST, _FIXITY):
        cause = f"its type is '{values['type']}', and must be Ingest or Periodic Fixity."
        raise FileProblem(name, lines["type"], cause)
    if lacking := [key for key in _REQUIRED if not values.get(key)]:
        raise FileProblem(name, lines.get(lacking[0]), f"it needs a value for {' and '.join(lacking)}.")
    ticket = tidy(values.get("ticket_id", ""))
    if ticket and not re.fullmatch(r"\w[\w-]*", ticket, re.ASCII):
        raise FileProblem(name, lines["ticket_id"], f"'{ticket}' is not a ticket's key, such as CULAR-1234.")
    warnings += [f"{name}: {key} is not used. Muniment gives each job its id." for key in _UNUSED if values.get(key)]
    return JobConfig(
        tidy(values["depositor"]),
        tidy(values["collection"]),
        values["ingest_manifest"],
        values.get("dest_path") or None,
        None if ticket.upper() in ("", _NO_TICKET) else ticket,
        warnings,
        kind == _FIXITY,
    )
