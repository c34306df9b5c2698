"""Resip's import of a metadata CSV: each row is a unit, and names its parent and its files."""

import posixpath
import re
from collections.abc import Sequence
from contextlib import suppress

from pipeline.base.disk import open_regular
from pipeline.base.text import decode, lines
from pipeline.errors import FileProblem
from pipeline.formats.metadata.description import read_limited
from pipeline.formats.metadata.fields_table import is_resip_header
from pipeline.formats.metadata.table import Row, has_header, read_table
from pipeline.formats.paths import deposit_paths
from pipeline.formats.seda.deposit import Deposit
from pipeline.formats.seda.resip.columns import Columns
from pipeline.formats.seda.resip.folders import prefixed
from pipeline.formats.seda.units import DataObject, Unit, derived_id
from pipeline.message import Message, about_file, some_of
from pipeline.model.file import File

_TABLES = (".csv", ".tsv", ".csv.txt", ".xlsx")


def find_listing(deposit: Deposit) -> File | None:
    found = [file for file in deposit.at_top if file.name.lower().endswith(_TABLES) and _is_listing(deposit, file)]
    if len(found) > 1:
        others = some_of([file.path for file in found[1:]], shown=5)
        cause = Message(
            "resip-lists-several", "is a Resip list of units, as is {others}. Keep only one.", others=others
        )
        deposit.remarks.problems.append(about_file(found[0].path, cause))
    return found[0] if found else None


def _is_listing(deposit: Deposit, file: File) -> bool:
    """Whether a table is a list for Resip, by its first rows.

    Among the content, one with the columns File and Title may be anyone's: it must have a level too.
    """
    if file.path.startswith("metadata/"):
        with suppress(FileProblem):
            if has_header(read_limited(deposit.root, file, deposit.size_limit), file.path, _is_header):
                return True
    # A table that cannot be read is known by its first lines, so that its fault is reported.
    with open_regular(deposit.root / file.path) as stream:
        head = decode(stream.read(1 << 16)).text.removeprefix("ï»¿")
    for line in lines(head)[:20]:
        if _is_header([cell.strip("\"' ") for cell in re.split("[;,\t|]", line)]):
            return file.path.startswith("metadata/") or bool(re.search("(?i)description ?level", line))
    return False


def _is_header(cells: list[str]) -> bool:
    """Whether these are a list's headings, even in an order or a letter case that Resip would refuse."""
    names = [cell.lower() for cell in cells]
    has_seda = any(name.startswith(("content.", "descriptionlevel")) for name in names)
    return is_resip_header(cells) or ("file" in names and has_seda and not any(n.startswith("dc") for n in names))


class ResipList:
    def __init__(self, deposit: Deposit, file: File, content: Sequence[File]) -> None:
        self._deposit, self._file, self._content = deposit, file, set(content)
        self._paths = deposit_paths(deposit.entries)
        self._by_key: dict[File | str, Unit] = {}
        self._holders: dict[File, Unit] = {}
        self._claimed: set[File] = set()
        self._missing: list[str] = []

    def read(self) -> list[Unit]:
        """The units in the order of their rows. One whose parent is unknown, or itself, is a root."""
        name, remarks = self._file.path, self._deposit.remarks
        table = read_table(self._deposit.read(self._file), name, _is_header)
        remarks.warnings += table.warnings
        columns = Columns(table.header, name)
        if columns.faults:
            remarks.problems += [about_file(name, fault) for fault in columns.faults]
            return []
        cause = Message(
            "resip-row-short",
            "it has fewer cells than the header, so its values may be in the wrong columns. Look for a lost separator.",
        )
        remarks.problems += [str(FileProblem(name, number, cause)) for number in table.short_rows]
        rows, short = [], set(table.short_rows)
        for row in (row for row in table.rows if row.number not in short):
            with remarks.gathering():
                cells = {column: row.cells[place] for column, place in columns.leading.items()}
                rows.append((self._unit(row, cells, columns), cells))
        orphans = []
        for unit, cells in rows:
            written = cells.get("parentid", cells.get("parentfile"))
            parent = self._parent(unit, cells.get("file", "")) if written is None else self._named(written)
            unit.parent = None if parent is unit else parent
            if written and written.strip() and parent is None:
                orphans.append(f"'{written}'")
        self._warn_of_unknown(list(dict.fromkeys(orphans)))
        return [unit for unit, _ in rows]

    def _warn_of_unknown(self, parents: list[str]) -> None:
        """Warn of these parents, which no row is, and of the paths that the deposit does not have."""
        warnings = self._deposit.remarks.warnings
        if parents:
            said = Message(
                "resip-parents-unknown",
                "no row is {parents}, so the rows with that parent are top units.",
                parents=some_of(parents, shown=5),
            )
            warnings.append(about_file(self._file.path, said))
        if self._missing:
            said = Message(
                "resip-paths-missing",
                "names {count:# path|# paths} that the deposit does not have: {paths}. "
                "Their units are sent with no such file.",
                count=len(self._missing),
                paths=some_of(self._missing, shown=5),
            )
            warnings.append(about_file(self._file.path, said))

    def _find(self, written: str) -> File | None:
        found = self._paths.find(written.removeprefix("../")) if written.strip() else None
        return found if found in self._content else None

    def _key(self, written: str) -> File | str:
        return self._find(written) or posixpath.normpath(written.strip().replace("\\", "/"))

    def _named(self, written: str) -> Unit | None:
        return (self._by_key.get(written.strip()) or self._by_key.get(self._key(written))) if written.strip() else None

    def _parent(self, unit: Unit, written: str) -> Unit | None:
        """The row of the folder that it lies in."""
        return self._named(posixpath.dirname(unit.entry.path if unit.entry else str(self._key(written))))

    def _unit(self, row: Row, cells: dict[str, str], columns: Columns) -> Unit:
        path = cells.get("file", "")
        entry, label = self._find(path), cells.get("id", path).strip()
        key = label if "id" in cells else self._key(path)
        if not label:
            cause = Message("resip-row-unnamed", "its {column} is empty.", column="Id" if "id" in cells else "File")
            raise FileProblem(self._file.path, row.number, cause)
        if key in self._by_key:
            cause = Message(
                "resip-row-twice",
                "'{label}' is also on {other}. Keep one of the two rows.",
                label=label,
                other=self._by_key[key].source,
            )
            raise FileProblem(self._file.path, row.number, cause)
        objects = self._objects(cells, entry)
        own = entry and entry not in self._claimed and (entry.kind == "folder" or [o.file for o in objects] == [entry])
        unit = Unit(
            entry.id if entry and own else derived_id(self._deposit.id, f"row {label}"),
            None,
            entry.given_name if entry else posixpath.basename(path.strip().replace("\\", "/")) or label,
            "Item" if objects else "RecordGrp",
            entry=entry,
            description=columns.description(row.cells, row.number),
            source=f"{self._file.path}:{row.number}",
        )
        self._by_key[key] = unit
        if entry:
            self._claimed.add(entry)
            self._by_key.setdefault(entry, unit)
        self._give(unit, objects, row)
        return unit

    def _objects(self, cells: dict[str, str], entry: File | None) -> list[DataObject]:
        if "objectfiles" not in cells:
            if entry is None and cells["file"].strip():
                self._missing.append(cells["file"])
            return [DataObject(entry)] if entry and entry.kind == "file" else []
        objects = []
        for written in filter(str.strip, cells["objectfiles"].split("|")):
            if (file := self._find(written)) and file.kind == "file":
                objects.append(prefixed(file) or DataObject(file))
            else:
                self._missing.append(written)
        return objects

    def _give(self, unit: Unit, objects: list[DataObject], row: Row) -> None:
        files = [item.file for item in objects if item.file]
        earlier = next((self._holders[file] for file in files if file in self._holders), None)
        if earlier is None:
            unit.objects = objects
            self._holders |= dict.fromkeys(files, unit)
        elif set(earlier.files) == set(files):
            unit.shares = earlier
        else:
            cause = Message(
                "resip-files-half-shared",
                "it has some of the files of {other}. Two units can share all their files, or none.",
                other=earlier.source,
            )
            raise FileProblem(self._file.path, row.number, cause)
