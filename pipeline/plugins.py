"""Finds what installed plug-ins declare: steps, intakes, settings sections, error codes and checks for `doctor`.

All of these are found through one entry point group, as Muniment's own steps are. This module knows none of those
kinds, so that every layer can ask it for its own.
"""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

GROUP = "muniment.microservices"
OWN_ENTRY_POINT = "muniment"


class Declaration(NamedTuple):
    item: object
    module: str
    is_own: bool


@dataclass
class Declarations:
    """Everything at the top level of the modules that the entry points lead to, Muniment's own first."""

    found: list[Declaration] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """A sentence for each module that cannot be imported."""

    def by_name(self, noun: str, name_of: Callable[[object], str | None]) -> tuple[dict[str, Any], list[str]]:
        """The items of one kind, and a sentence for each that is left out because an earlier one has its name.

        `name_of` gives None for an item of another kind.
        """
        named: dict[str, Any] = {}
        clashes = []
        for item, module, _ in self.found:
            if (name := name_of(item)) and named.setdefault(name, item) is not item:
                clashes.append(f"{module} has a second {noun} named '{name}', which is ignored.")
        return named, clashes

    def add(self, module: str, load: Callable[[], object], is_own: bool) -> None:
        """Take in what an entry point names: one item, a module, or a package, which is searched in full."""
        try:
            loaded = load()
        except (Exception, SystemExit) as error:  # A broken plug-in must not take down what does not use it.
            self.problems.append(f"The steps in {module} cannot be loaded: {error!r}")
            return
        if not isinstance(loaded, ModuleType):
            self.found.append(Declaration(loaded, module, is_own))
            return
        self.found += [Declaration(item, module, is_own) for item in vars(loaded).values()]
        for child in pkgutil.iter_modules(getattr(loaded, "__path__", []), f"{loaded.__name__}."):
            if not child.name.rpartition(".")[2].startswith("_"):
                self.add(child.name, partial(import_module, child.name), is_own)


def load_declarations(*, with_own: bool = False) -> Declarations:
    """Import every plug-in, and with `with_own` Muniment's own steps too. That takes time, so ask only when needed."""
    from importlib.metadata import entry_points

    declarations = Declarations()
    for point in sorted(entry_points(group=GROUP), key=lambda point: (point.name != OWN_ENTRY_POINT, point.name)):
        is_own = point.name == OWN_ENTRY_POINT
        if with_own or not is_own:
            declarations.add(point.value, point.load, is_own)
    return declarations
