"""VITAM's lists of agencies, rules, ingest contracts, formats and contexts, from a folder of its export files."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic.alias_generators import to_pascal

from pipeline.base.text import decode
from pipeline.errors import FileProblem, UsageError
from pipeline.formats.metadata.table import read_table
from pipeline.message import Message

# Fields that only other exports have. An ingest contract may have no field that is its own.
_OTHER_KINDS = {
    *("EveryOriginatingAgency", "OriginatingAgencies", "WritingPermission", "RootUnits", "AccessLog"),
    *("Storage", "Format", "ControlSchema", "FullAccess", "Origin", "Permissions"),
}
_CONTRACT_FIELDS = {
    *("Status", "MasterMandatory", "CheckParentLink", "ArchiveProfiles"),
    *("EveryFormatType", "FormatUnidentifiedAuthorized"),
}


class Contract(BaseModel):
    """An ingest contract, with VITAM's defaults."""

    model_config = ConfigDict(alias_generator=to_pascal, defer_build=True, coerce_numbers_to_str=True)

    identifier: str
    name: str = ""
    status: str = "INACTIVE"
    archive_profiles: list[str] = []
    master_mandatory: bool = True
    every_data_object_version: bool = False
    data_object_version: list[str] = []
    format_unidentified_authorized: bool = False
    every_format_type: bool = True
    format_type: list[str] = []
    check_parent_link: str = "AUTHORIZED"

    def lacks_for_unknown_formats(self) -> list[str]:
        """The options that must be turned on before VITAM takes a file that it cannot identify."""
        options = {
            "FormatUnidentifiedAuthorized": self.format_unidentified_authorized,
            "EveryFormatType": self.every_format_type,
        }
        return [name for name, is_on in options.items() if not is_on]


class KnownRule(NamedTuple):
    category: str
    duration: str


@dataclass
class Referentials:
    """An empty list is one that was not given."""

    agencies: set[str] = field(default_factory=set)
    rules: dict[str, KnownRule] = field(default_factory=dict)
    contracts: dict[str, Contract] = field(default_factory=dict)
    formats: set[str] = field(default_factory=set)
    contexts: list[set[str] | None] = field(default_factory=list)
    """The ingest contracts that each context may use, or None where it may use all."""
    unread: list[str] = field(default_factory=list)
    """Files that are none of these."""


def load_referentials(folder: Path) -> Referentials:
    """Read each export in the folder. Its kind is told by what it holds, so that it can keep its name."""
    if not folder.is_dir():
        raise UsageError(
            Message("preflight-referentials-gone", "The folder of referentials, {folder}, is not there.", folder=folder)
        )
    known = Referentials()
    for file in sorted(folder.iterdir()):
        reader = {".csv": _read_csv, ".xlsx": _read_csv, ".json": _read_json}.get(file.suffix.lower())
        if reader and file.is_file() and not file.name.startswith((".", "~$")) and not reader(file, known):
            known.unread.append(file.name)
    if not (known.agencies or known.rules or known.contracts):
        raise UsageError(
            Message(
                "preflight-referentials-empty",
                "{folder} holds none of VITAM's exports: the agencies (CSV with the columns Identifier and Name), the "
                "rules (CSV with RuleId and RuleType) or the ingest contracts (JSON).",
                folder=folder,
            )
        )
    return known


def _columns(cells: list[str]) -> list[str]:
    return [cell.strip().strip("'").lower() for cell in cells]


def _is_header(cells: list[str]) -> bool:
    names = set(_columns(cells))
    return {"identifier", "name"} <= names or {"ruleid", "ruletype"} <= names


def _read_csv(file: Path, known: Referentials) -> bool:
    table = read_table(file.read_bytes(), str(file), _is_header)
    names = _columns(table.header)
    for row in table.rows:
        values = dict(zip(names, (cell.strip() for cell in row.cells), strict=False))
        if values.get("ruleid"):
            known.rules[values["ruleid"]] = KnownRule(values["ruletype"], values.get("ruleduration", ""))
        elif values.get("identifier"):
            known.agencies.add(values["identifier"])
    return bool(table.rows)


def _read_json(file: Path, known: Referentials) -> bool:
    try:
        records = json.loads(decode(file.read_bytes()).text)
    except json.JSONDecodeError as error:
        raise FileProblem(
            str(file),
            error.lineno,
            Message("preflight-referential-not-json", "this is not JSON: {reason}. Export it again.", reason=error.msg),
        ) from None
    if isinstance(records, dict):
        records = records.get("$results", [records])
    try:
        return isinstance(records, list) and any([_take(record, known) for record in records])  # noqa: C419
    except ValidationError as error:
        fault = error.errors()[0]
        raise FileProblem(
            str(file),
            None,
            Message(
                "preflight-contract-field-wrong",
                "a contract's {field} is wrong: {reason}.",
                field=fault["loc"][0],
                reason=fault["msg"],
            ),
        ) from None
    except (TypeError, AttributeError):
        raise FileProblem(
            str(file),
            None,
            Message("preflight-referential-layout", "this is not laid out as VITAM's exports are. Export it again."),
        ) from None


def _take(record: Any, known: Referentials) -> bool:
    if not isinstance(record, dict):
        return False
    values = {key: value for key, value in record.items() if value is not None}
    if "RuleId" in values:
        known.rules[values["RuleId"]] = KnownRule(values.get("RuleType", ""), str(values.get("RuleDuration", "")))
    elif "PUID" in values:
        known.formats.add(values["PUID"])
    elif "SecurityProfile" in values:
        allowed = {name for tenant in values.get("Permissions", []) for name in tenant.get("IngestContracts") or []}
        known.contexts.append(allowed if values.get("EnableControl") else None)
    elif "Identifier" not in values or _OTHER_KINDS & values.keys():
        return False
    elif values.keys() & _CONTRACT_FIELDS:
        contract = Contract.model_validate(values)
        known.contracts[contract.identifier] = contract
    else:
        known.agencies.add(str(values["Identifier"]))
    return True
