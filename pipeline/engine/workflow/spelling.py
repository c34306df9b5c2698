"""Reads a workflow file, YAML or XML, into the same plain values with their lines."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipeline.base.yaml_file import Document, Keys, read_bounded, read_yaml
from pipeline.errors import FileProblem, suggestion

if TYPE_CHECKING:
    from lxml.etree import _Element

SUFFIXES = (".yml", ".yaml", ".xml")


def read_workflow_file(path: Path) -> Document:
    if path.suffix.lower() != ".xml":
        return read_yaml(path)
    from pipeline.base.xml_text import parse_xml

    reader = _XmlReader(str(path))
    return Document(reader.workflow(parse_xml(read_bounded(path), str(path))), reader.lines)


class _XmlReader:
    def __init__(self, file: str) -> None:
        self.file = file
        self.lines: dict[Keys, int] = {}

    def workflow(self, root: "_Element") -> dict[str, Any]:
        if _tag(root) != "workflow":
            raise self.problem(root, f"the root element must be <workflow>, not <{_tag(root)}>.")
        value: dict[str, Any] = self.attributes(root, ()) | {"receive": [], "steps": []}
        for child in self.children(root, "description", "receive", "step"):
            if _tag(child) == "step":
                value["steps"].append(self.step(child, ("steps", len(value["steps"]))))
            elif _tag(child) == "receive":
                value["receive"].append(self.text(child, ("receive", len(value["receive"]))))
            else:
                value["description"] = self.text(child, ("description",))
        return value

    def step(self, element: "_Element", keys: Keys) -> dict[str, Any]:
        value = self.attributes(element, keys)
        for child in self.children(element, "option", "command"):
            if _tag(child) == "option":
                self.option(child, value.setdefault("options", {}), (*keys, "options"))
            elif "command" in value:
                raise self.problem(child, "a step has one <command>, with an <arg> for each argument.")
            else:
                self.lines[(*keys, "command")] = child.sourceline or 1
                value["command"] = [argument.text or "" for argument in self.children(child, "arg")]
        return value

    def option(self, element: "_Element", table: dict[str, Any], keys: Keys) -> None:
        name = element.get("name")
        if not name or name in table:
            raise self.problem(element, f"the option '{name}' is given twice." if name else "an <option> needs a name.")
        if stray := [attribute for attribute in element.attrib if attribute != "name"]:
            raise self.problem(element, f"<option> has no attribute '{stray[0]!s}'. Put the value between its tags.")
        table[name] = self.content(element, (*keys, name))

    def content(self, element: "_Element", keys: Keys) -> Any:
        """Text; or a list of <item>; or a table of <option>."""
        if not len(element):
            return self.text(element, keys)
        self.lines[keys] = element.sourceline or 1
        if _tag(element[0]) != "option":
            return [self.content(item, (*keys, index)) for index, item in enumerate(self.children(element, "item"))]
        table: dict[str, Any] = {}
        for child in self.children(element, "option"):
            self.option(child, table, keys)
        return table

    def text(self, element: "_Element", keys: Keys) -> str | None:
        if len(element):
            raise self.problem(element[0], f"<{_tag(element)}> holds text only.")
        self.lines[keys] = element.sourceline or 1
        return (element.text or "").strip() or None

    def attributes(self, element: "_Element", keys: Keys) -> dict[str, Any]:
        self.lines[keys] = element.sourceline or 1
        return {str(name): str(text).strip() for name, text in element.attrib.items() if not str(name).startswith("{")}

    def children(self, element: "_Element", *allowed: str) -> list["_Element"]:
        for child in element:
            if _tag(child) not in allowed:
                raise self.problem(child, f"<{_tag(child)}> does not belong here. {suggestion(_tag(child), allowed)}")
        if stray := "".join([element.text or "", *(child.tail or "" for child in element)]).strip():
            raise self.problem(element, f"the text '{stray[:40]}' must be inside <{'> or <'.join(allowed)}>.")
        return list(element)

    def problem(self, element: "_Element", cause: str) -> FileProblem:
        return FileProblem(self.file, element.sourceline, cause)


def _tag(element: "_Element") -> str:
    return str(element.tag).rpartition("}")[2]
