"""The header of Resip's metadata CSV: which columns place a row, and which element each of the others fills."""

import re
from dataclasses import dataclass, field

from lxml import etree

from pipeline.base.xml_text import parse_xml
from pipeline.errors import FileProblem
from pipeline.formats.seda.elements import CATEGORIES, MODEL, OF_ONE_RULE, Element, holdable
from pipeline.message import Message

_LEADING = ("id", "file", "parentid", "parentfile", "objectfiles")
_FORMS = ("File", "File;ParentFile", "Id;File;ParentFile", "Id;File;ParentId", "Id;ParentId;File;ObjectFiles")
_SPELLINGS = {name.lower(): name for names in (OF_ONE_RULE, *MODEL.values()) for name in names}
_ESCAPES = {"&lt;": "<", "&gt;": ">", "&amp;": "&", "&apos;": "'", "&quot;": '"'}


@dataclass
class _Tag:
    name: str
    value_column: int | None = None
    attribute_column: int | None = None
    children: dict[tuple[int, str], "_Tag"] = field(default_factory=dict)
    """By the number of the repeat and the name."""


class Columns:
    def __init__(self, header: list[str], name: str) -> None:
        """Read a header. `faults` then has a sentence for each cell of it that cannot be read."""
        self._name, self._root = name, _Tag("ArchiveUnit")
        self.faults: list[str] = []
        leading = [(cell.lower(), place) for place, cell in enumerate(header) if cell.lower() in _LEADING]
        self.leading = dict(leading)
        if sorted(cell for cell, _ in leading) not in [sorted(form.lower().split(";")) for form in _FORMS]:
            self.faults.append(
                Message(
                    "resip-leading-columns",
                    "the first columns must be one of: File, or File;ParentFile, or Id;File;ParentFile, "
                    "or Id;File;ParentId, or Id;ParentId;File;ObjectFiles.",
                )
            )
        self._unnamed = [place for place, cell in enumerate(header) if not cell]
        named = [(place, cell) for place, cell in enumerate(header) if cell and cell.lower() not in _LEADING]
        whole_paths = any(cell.lower().startswith(("content.", "management.")) for _, cell in named)
        last = None
        for place, cell in named:
            last = self._take(place, cell, whole_paths, last)

    def _take(self, place: int, cell: str, whole_paths: bool, last: _Tag | None) -> _Tag | None:
        """Give a column to the element that its heading names, or add a fault. Returns the last element so named."""
        path = [_SPELLINGS.get(name.lower(), name) for name in cell.split(".")]
        is_attribute = path[-1].lower() == "attr"
        path = path[:-1] if is_attribute else path
        if not re.fullmatch(r"[a-zA-Z_][\w-]*(\.\d{1,9})?(\.[a-zA-Z_][\w-]*(\.\d{1,9})?)*", cell, re.ASCII):
            fault = Message(
                "resip-column-name",
                "the column '{column}' has a character that an element's name cannot hold. "
                "Use letters, digits, _ and -, joined by dots.",
                column=cell,
            )
        elif path and whole_paths != (path[0] in ("Content", "Management")):
            fault = Message(
                "resip-column-prefix",
                "the column '{column}' must begin with Content. or Management., as other columns do.",
                column=cell,
            )
        elif (tag := self._tag(path if whole_paths else ["Content", *path]) if path else last) is None:
            fault = Message(
                "resip-column-attributes-first",
                "the column '{column}' must follow the column that it gives attributes to.",
                column=cell,
            )
        elif (tag.attribute_column if is_attribute else tag.value_column) is not None:
            fault = Message(
                "resip-column-twice",
                "the column '{column}' is there twice. Number repeats, as in Tag.0 and Tag.1.",
                column=cell,
            )
        else:
            setattr(tag, "attribute_column" if is_attribute else "value_column", place)
            return tag
        self.faults.append(fault)
        return last

    def _tag(self, path: list[str]) -> _Tag:
        tag = self._root
        for name, following in zip(path, [*path[1:], ""], strict=True):
            if not name.isdigit():
                tag = tag.children.setdefault((int(following) if following.isdigit() else 0, name), _Tag(name))
        return tag

    def description(self, cells: list[str], row: int) -> Element:
        """The row's Management and Content. An empty cell gives no element."""
        for place in self._unnamed:
            if cells[place].strip():
                cause = Message(
                    "resip-column-unnamed",
                    "'{value}' is in column {column}, which has no name.",
                    value=cells[place][:60],
                    column=place + 1,
                )
                raise FileProblem(self._name, row, cause)
        element = self._element(self._root, cells, row)
        return etree.Element("ArchiveUnit") if element is None else element

    def _element(self, tag: _Tag, cells: list[str], row: int) -> Element | None:
        keys = list(tag.children)
        if tag.name in CATEGORIES:
            keys.sort(key=lambda key: (key[0], OF_ONE_RULE.index(key[1]) if key[1] in OF_ONE_RULE else 99))
        made = {key: e for key in keys if (e := self._element(tag.children[key], cells, row)) is not None}
        value = "" if tag.value_column is None else cells[tag.value_column].strip()
        if made and value:
            cause = Message(
                "resip-value-and-parts",
                "{element} has both a value and parts. Fill in one or the other.",
                element=tag.name,
            )
            raise FileProblem(self._name, row, cause)
        for number, name in made if tag.name in CATEGORIES else ():
            if name in OF_ONE_RULE and (number, "Rule") not in made:
                cause = Message(
                    "resip-no-such-rule", "{column} has no Rule of that number.", column=f"{tag.name}.{name}.{number}"
                )
                raise FileProblem(self._name, row, cause)
        if not (made or value):
            return None
        element = etree.Element(tag.name)
        element.extend(made.values())
        if value:
            # VITAM refuses an entity, and whoever typed one meant the character.
            element.text = holdable(re.sub("|".join(_ESCAPES), lambda found: _ESCAPES[found[0]], value))
        if tag.attribute_column is not None and (attributes := cells[tag.attribute_column].strip()):
            try:
                element.attrib.update(dict(parse_xml(f"<a {attributes}/>".encode(), self._name).attrib))
            except FileProblem:
                cause = Message(
                    "resip-attributes-invalid",
                    'the attributes of {element} must look like xml:lang="fr", not {written}.',
                    element=tag.name,
                    written=attributes[:60],
                )
                raise FileProblem(self._name, row, cause) from None
        return element
