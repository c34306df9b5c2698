"""Writes the references of steps, settings, facts and error codes, and the workflows' JSON Schema, from the code."""

import inspect
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, get_args, get_origin, is_typeddict

from pydantic import SecretStr
from pydantic.fields import FieldInfo

from pipeline.engine.step.contract import Microservice
from pipeline.engine.workflow.building import StepSpec, WorkflowSpec
from pipeline.engine.workflow.registry import registry
from pipeline.errors.remedies import codes
from pipeline.model.facts import IN_JOURNAL, OF_FILES, OF_PACKAGES, OWN_PREFIX, PLUGIN_PREFIX, Change, Fact, FileFact
from pipeline.model.package_facts import SHARED_WITH_PLUGINS
from pipeline.settings import Settings
from pipeline.settings.plugins import PLUGINS
from pipeline.settings.section import Section

REPOSITORY = Path(__file__).resolve().parent.parent
GENERATED = "<!-- Made by `make docs` from the code. -->\n"


def own_steps() -> list[Microservice]:
    steps = (step for step in registry().steps.values() if step.run.__module__.startswith("microservices."))
    return sorted(steps, key=lambda step: step.name)


def sections_in(annotation: Any) -> list[type[Section]]:
    if get_origin(annotation) is None:
        return [annotation] if isinstance(annotation, type) and issubclass(annotation, Section) else []
    inner = get_args(annotation)[:1] if get_origin(annotation) is Annotated else get_args(annotation)
    return [section for part in inner for section in sections_in(part)]


def default_of(field: FieldInfo) -> str:
    value: Any = field.default
    if field.is_required():
        return "required"
    if field.default_factory or value is None or value == [] or value == "":
        return ""
    unit = field.json_schema_extra.get("unit") if isinstance(field.json_schema_extra, dict) else None
    scales = {
        "duration": {"w": 604800, "d": 86400, "h": 3600, "m": 60, "s": 1},
        "size": {"TB": 10**12, "GB": 10**9, "TiB": 1 << 40, "GiB": 1 << 30, "MiB": 1 << 20, "MB": 10**6},
    }
    for suffix, scale in scales.get(str(unit), {}).items():
        if value and value % scale == 0:
            return f"`{int(value // scale)}{suffix}`"
    return f"`{value if isinstance(value, str | Path) else json.dumps(value, default=str)}`"


def rows(model: type[Section], prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        notes = [field.description or ""]
        if get_origin(field.annotation) is Literal and len(choices := get_args(field.annotation)) > 1:
            notes.append(f"One of {', '.join(f'`{choice}`' for choice in choices)}.")
        if SecretStr in (field.annotation, *get_args(field.annotation)):
            notes.append(f"Secret: `{name}_file` may name a file that holds it.")
        meaning = " ".join(notes).strip().replace("|", "\\|").replace("<", "&lt;")
        yield f"| `{prefix}{name}` | {default_of(field)} | {meaning} |"
        for section in sections_in(field.annotation):
            yield from rows(section, f"{prefix}{name}.")


def table(model: type[Section], prefix: str = "") -> str:
    return "\n".join(["| Key | Default | Meaning |", "| --- | --- | --- |", *rows(model, prefix)]) + "\n"


def needs_and_makes(step: Microservice) -> str:
    """What a step takes from earlier steps and leaves for later ones, in sentences. Empty if it does neither."""
    groups = {
        "Needs": [product for product in step.needs if not product.is_optional],
        "Needs, if the workflow has a step that makes it": [product for product in step.needs if product.is_optional],
        "Makes": list(step.makes),
    }
    named = {label: ", ".join(f"the {product.noun}" for product in group) for label, group in groups.items()}
    return " ".join(f"**{label}:** {nouns}." for label, nouns in named.items() if nouns)


def when_redone(step: Microservice) -> str:
    """Which changes to a package's files send it back to this step, in a sentence."""
    kinds = [change.value for change in Change if change in step.redo_after]
    if not kinds:
        return "It is **not redone** when files change."
    listed = f"{', '.join(kinds[:-1])} or {kinds[-1]}" if len(kinds) > 1 else kinds[0]
    return f"It is **redone** when a file is {listed}."


def steps_page() -> str:
    parts = [
        GENERATED,
        "# Steps\n",
        "[Workflows](../workflows.md) says how to chain them and set their options.",
        "A step must come after one that makes what it needs. When a person or a program has changed files,",
        "a package [goes back](../architecture.md#where-a-package-resumes)",
        "to the earliest step that is redone for that.\n",
    ]
    for step in own_steps():
        parts += [f"## {step.name}\n", f"{inspect.getdoc(step.run)}\n"]
        parts.append(f"{when_redone(step)} {needs_and_makes(step)}".strip() + "\n")
        parts += [table(step.options)] if step.options.model_fields else []
    return "\n".join(parts)


def settings_page() -> str:
    parts = [
        GENERATED,
        "# Settings\n",
        "The keys of `etc/muniment.yml`. See [running a site](../admins.md#settings).\n",
    ]
    for name, field in Settings.model_fields.items():
        parts.append(f"## {name}\n")
        if name == PLUGINS:
            parts.append("A section for each [plug-in](../microservices.md#settings), with its own keys.\n")
            continue
        for section in sections_in(field.annotation):
            prefix = f"{name}.NAME." if get_origin(field.annotation) is dict else f"{name}."
            parts += [f"{inspect.getdoc(section)}\n", table(section, prefix)]
    return "\n".join(parts)


def errors_page() -> str:
    lines = [f"| `{name}` | {code.meaning} | {code.remedy} |" for name, code in sorted(codes().items())]
    head = [GENERATED, "# Error codes\n", "| Code | What happened | What to do |", "| --- | --- | --- |"]
    return "\n".join([*head, *lines]) + "\n"


def json_type(declared: Any, plural: bool = False) -> str:
    """A fact's type in JSON's terms, such as `list of texts`."""
    if isinstance(declared, UnionType):
        return " or ".join(json_type(member, plural) for member in get_args(declared))
    outermost = dict if is_typeddict(declared) else get_origin(declared) or declared
    words = {str: "text", bool: "boolean", int: "number", float: "number", dict: "object", list: "list", tuple: "list"}
    word = words[outermost] + ("s" if plural else "")
    return f"{word} of {json_type(get_args(declared)[0], plural=True)}" if outermost is list else word


def facts_table(facts: Iterable[Fact[Any]], *more_columns: str) -> str:
    """In the order of their declarations, which keeps those of one subject together."""
    head = ["Key", "Type", "Meaning", *more_columns]
    rows = [head, ["---"] * len(head)]
    for fact in facts:
        rows.append([f"`{fact.key}`", json_type(fact.type), fact.meaning])
        if isinstance(fact, FileFact):
            rows[-1].append(" or ".join(change for change in Change if change in fact.reset_on) or "never")
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def facts_page() -> str:
    return f"""{GENERATED}
# Stored facts

A fact is a JSON value that a step has recorded about a file or a package. The keys are a stored format: none is ever
renamed, and each new one begins with `{OWN_PREFIX}`. A fact that does not apply is left out.

## Of a file

These are in the catalog, and under `facts` on the file's line of `data/inventory.jsonl` in the AIP. When a person
changes a file, it loses the facts that the change makes doubtful, and the steps find them out again.

{facts_table(OF_FILES.declared.values(), "Forgotten when the file is")}
## Of a package

These are in the catalog, and under `facts` on the first line of `data/inventory.jsonl`. No change resets them.

{facts_table(OF_PACKAGES.declared.values())}
These are shared with plug-ins, which may read and set them in `package.facts`:

{facts_table(SHARED_WITH_PLUGINS)}
## In the journal

These are under `steps` in `.muniment/journal.json` in the package's folder, and in the catalog. They are written at
once, so they outlast a crash and a lost catalog. No change resets them, and they are not in the AIP.

{facts_table(IN_JOURNAL.declared.values())}
## Those of plug-ins

A [plug-in's facts](../microservices.md#facts) are stored in the same three objects, under the keys that it chose.
If such a key is one of Muniment's own in that object, or begins with `{OWN_PREFIX}`, it gets the prefix
`{PLUGIN_PREFIX}`. So a plug-in's `scanned` is stored as `{PLUGIN_PREFIX}scanned`, the plug-in reads it back as
`scanned`, and the virus scan never sees it.
"""


def json_schema(model: type[Section]) -> dict[str, Any]:
    """As editors need it: references written out, durations as text, and no titles."""
    schema = model.model_json_schema()
    shared = schema.pop("$defs", {})

    def loosened(node: Any) -> Any:
        if isinstance(node, list):
            return [loosened(item) for item in node]
        if not isinstance(node, dict):
            return node
        if "$ref" in node:
            return loosened(shared[node["$ref"].rpartition("/")[2]])
        kept = {key: loosened(value) for key, value in node.items() if not (key == "title" and isinstance(value, str))}
        return kept | {"type": ["string", "number"]} if isinstance(kept.pop("unit", None), str) else kept

    return dict(loosened(schema))


def workflow_schema() -> str:
    # A third party's step has a name that is not listed here.
    name = {"anyOf": [{"enum": [step.name for step in own_steps()]}, {"type": "string"}]}
    step = json_schema(StepSpec)
    step["properties"]["run"] |= name
    step["oneOf"] = [{"required": ["run"]}, {"required": ["id", "command"]}]
    step["allOf"] = [
        {
            "if": {"properties": {"run": {"const": service.name}}, "required": ["run"]},
            "then": {"properties": {"options": json_schema(service.options)}},
        }
        for service in own_steps()
        if service.options.model_fields
    ]
    schema = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "A Muniment workflow"}
    workflow = json_schema(WorkflowSpec)
    workflow["properties"]["steps"]["items"] = {"anyOf": [name, step]}
    return json.dumps(schema | workflow, indent=1) + "\n"


def generated() -> dict[Path, str]:
    return {
        REPOSITORY / "docs/reference/steps.md": steps_page(),
        REPOSITORY / "docs/reference/settings.md": settings_page(),
        REPOSITORY / "docs/reference/facts.md": facts_page(),
        REPOSITORY / "docs/reference/errors.md": errors_page(),
        REPOSITORY / "workflows/schema/workflow.schema.json": workflow_schema(),
    }


if __name__ == "__main__":
    for path, text in generated().items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, "utf-8")
