"""Reads `etc/muniment.yml`, and lays the `MUNIMENT_<SECTION>__<KEY>` variables over it."""

import os
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pipeline.errors import FileProblem, UsageError
from pipeline.formats.yaml_file import Document, Keys, parse_yaml, read_yaml
from pipeline.settings import Settings
from pipeline.settings.section import explain

PREFIX = "MUNIMENT_"


def load_settings(file: Path | None, root: Path) -> Settings:
    """The settings in `file`, or the defaults without one. Relative paths start at `root`."""
    document = read_yaml(file) if file else Document(None, {})
    values = document.value if document.value is not None else {}
    if not isinstance(values, dict):
        raise FileProblem(
            str(file), 1, "the file must hold sections such as 'antivirus:', each with its keys below it."
        )
    variables = _lay_over(values)
    try:
        return Settings.model_validate(values, context={"root": root})
    except ValidationError as error:
        lines = []
        for keys, cause in explain(error, "setting"):
            named = [name for path, name in variables.items() if path[: len(keys)] == keys]
            if named and (keys in variables or keys not in document.lines):
                lines.append(f"{named[0]}: {cause}")
            else:
                lines.append(str(FileProblem(str(file), document.line(keys), cause)))
        raise UsageError("\n".join(lines)) from None


def _lay_over(values: dict[str, Any]) -> dict[Keys, str]:
    variables: dict[Keys, str] = {}
    for name, text in sorted(os.environ.items()):
        if not name.startswith(PREFIX) or "__" not in name:
            continue
        *sections, key = name.removeprefix(PREFIX).lower().split("__")
        table, path = values, []
        for section in sections:
            # A variable's name cannot spell the capitals or dashes of a name that the file chose.
            spelt = next((known for known in table if known.lower().replace("-", "_") == section), section)
            if not isinstance(table.get(spelt), dict):
                table[spelt] = {}
            table = table[spelt]
            path.append(spelt)
        is_list = text.startswith("[") and text.endswith("]") and not key.endswith(("password", "token", "key"))
        table[key] = parse_yaml(text, name).value if is_list else text or None
        variables[(*path, key)] = name
    return variables
