"""The sections that plug-ins declare. They lie under `plugins:`, so that none can take a name of ours."""

import re
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from pydantic import ValidationError

from pipeline.errors import Unavailable, suggestion
from pipeline.plugins import Declarations, load_declarations
from pipeline.settings.section import Section, SettingFault, explain

PLUGINS = "plugins"
_SECTION_NAME = re.compile(r"[a-z][a-z0-9]*(_[a-z0-9]+)*")
"""What the name of an environment variable can spell."""


class PluginSettings(Section):
    """The base of a plug-in's settings: pydantic fields, which a site sets under `plugins.<section>`.

    Declare them as `class Mine(PluginSettings, section="mine")`, and read them as `package.settings[Mine]`.
    A class that names no section can be a table inside one.
    """

    _section: ClassVar[str] = ""

    def __init_subclass__(cls, *, section: str = "", **others: Any) -> None:
        super().__init_subclass__(**others)
        if section and not _SECTION_NAME.fullmatch(section):
            raise ValueError(f"The section '{section}' must be named in lower case, with one _ between words.")
        cls._section = section


OfPlugin = TypeVar("OfPlugin", bound=PluginSettings)


def plugin_sections(declared: Declarations) -> tuple[dict[str, type[PluginSettings]], list[str]]:
    """The sections that plug-ins declare, and a sentence for each that is ignored because its name is taken."""

    def name_of(item: object) -> str | None:
        return item._section if isinstance(item, type) and issubclass(item, PluginSettings) else None

    return declared.by_name("settings section", name_of)


def read_sections(given: dict[str, Any], root: Path) -> tuple[dict[str, PluginSettings], list[SettingFault]]:
    """Validate what a site has under `plugins:`. Returns the sound sections, and the faults of the others."""
    declared = load_declarations()
    known, _ = plugin_sections(declared)
    sections: dict[str, PluginSettings] = {}
    faults: list[SettingFault] = []
    for name, values in given.items():
        keys = (PLUGINS, name)
        if name not in known:
            faults.append((keys, _no_such_section(name, list(known), declared.problems)))
            continue
        try:
            sections[name] = known[name].model_validate(values or {}, context={"root": root})
        except ValidationError as error:
            faults += explain(error, "setting", under=keys)
        except Exception as error:  # From the plug-in's own validator. Its text is left out: it may hold a secret.
            cause = f"{known[name].__module__} failed on reading '{PLUGINS}.{name}' ({type(error).__name__})."
            faults.append((keys, f"{cause} Report that to the plug-in's author."))
    return sections, faults


def _no_such_section(name: str, known: list[str], import_problems: list[str]) -> str:
    cause = f"no working plug-in has the section '{PLUGINS}.{name}'."
    hint = [suggestion(name, known)] if known else []
    remedy = "Install or mend its plug-in in Muniment's own environment, or take the section out."
    return " ".join([cause, *hint, remedy, *import_problems])


def section_or_defaults(configured: dict[str, PluginSettings], section: type[OfPlugin]) -> OfPlugin:
    """A plug-in's settings at a site. Raises `Unavailable` if the site has not set a key that has no default."""
    name = section._section
    if not name:
        raise TypeError(f"{section.__name__} names no section. Declare it with section=.")
    if name in configured:
        if not isinstance(found := configured[name], section):
            raise Unavailable(f"Two plug-ins declare the section '{PLUGINS}.{name}'. Uninstall one of them.")
        return found
    try:
        return section()
    except ValidationError as error:
        causes = " ".join(cause for _, cause in explain(error, "setting", under=(PLUGINS, name)))
        raise Unavailable(f"A plug-in is not set up: {causes} Set that in etc/muniment.yml, and restart.") from None
