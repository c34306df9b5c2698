"""Finds micro-services and intakes by entry point: Muniment's own in the same way as anyone else's."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from importlib import import_module
from importlib.metadata import entry_points
from types import ModuleType

from pipeline.engine.step.contract import Intake, Microservice

GROUP = "muniment.microservices"


@dataclass
class Registry:
    steps: dict[str, Microservice] = field(default_factory=dict)
    intakes: dict[str, Intake] = field(default_factory=dict)
    from_plugins: set[str] = field(default_factory=set)
    """The names of the steps that are not Muniment's own."""
    problems: list[str] = field(default_factory=list)

    def load(self, source: str, loader: Callable[[], object]) -> None:
        """An entry point names a step, a module of steps, or a package that is searched in full."""
        try:
            loaded = loader()
        except Exception as error:  # One broken plug-in must not take down the workflows that do not use it.
            self.problems.append(f"The steps in {source} cannot be loaded: {error!r}")
            return
        for item in vars(loaded).values() if isinstance(loaded, ModuleType) else [loaded]:
            if isinstance(item, Microservice) and self.steps.setdefault(item.name, item) is not item:
                self.problems.append(f"{source} has a second step named '{item.name}', which is ignored.")
            elif isinstance(item, Intake):
                self.intakes.setdefault(item.name, item)
        if isinstance(loaded, ModuleType):
            for child in pkgutil.iter_modules(getattr(loaded, "__path__", []), f"{loaded.__name__}."):
                if not child.name.rpartition(".")[2].startswith("_"):
                    self.load(child.name, partial(import_module, child.name))


@cache
def registry() -> Registry:
    found = Registry()
    for point in sorted(entry_points(group=GROUP), key=lambda point: (point.name != "muniment", point.name)):
        before = set(found.steps)
        found.load(point.value, point.load)
        if point.name != "muniment":
            found.from_plugins |= found.steps.keys() - before
    return found
