"""What the engine keeps of a package's way through its workflow. The catalog stores it as JSON, under these names."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Self


class PendingComparison(NamedTuple):
    """Somebody had the package, so its folder must be compared with its inventory before another step runs."""

    occasion: str
    """The end of a sentence about a change: "while the package waited at appraise"."""
    agent: str = ""
    then: str = ""
    """Where it goes if nothing sends it back. Empty for the step that it is at."""


class PendingDecision(NamedTuple):
    """A decision that a command noted before it moved the folder, so that a crash cannot lose who took it."""

    verdict: str
    by: str
    reason: str


@dataclass(frozen=True)
class RoutingState:
    inventoried: bool = False
    """Whether the inventory has been taken on arrival."""
    untouched: bool = False
    """Whether its files are copies that Muniment made, which no person has had yet."""
    passed: tuple[str, ...] = ()
    """The ids of the steps that it has passed, the latest last."""
    failures: Mapping[str, int] = field(default_factory=dict)
    """How often each step has failed since a person last had the package."""
    redo: str = ""
    """The micro-service that the failed step blamed, and that a retry must go back to."""
    changes: tuple[str, ...] = ()
    """The kinds of change that a program made on an error branch, which a retry must go back for."""
    compare: PendingComparison | None = None
    deciding: PendingDecision | None = None
    editor: str = ""
    """Who has changed its files through the dashboard since it came to its stop."""
    outdated: tuple[str, ...] = ()
    """The names of the products under which its files have changed."""
    detour: tuple[str, ...] = ()
    """While an outdated product is made again: the steps still to run, ending with the one that needs it."""
    crashes: int = 0
    """How often in a row a worker has died at the step `crashed_at`."""
    crashed_at: str = ""
    delete: bool = False
    """Whether a final step has allowed the working copy to go."""
    rebuilt: float = 0
    """When `rebuild` started it again, its inventory having been lost with the catalog."""
    rejected_unseen: bool = False
    """Whether its rejection was lost with the catalog, so that only the report tells of it."""

    @property
    def is_blank(self) -> bool:
        """Whether the engine has not turned to the package yet, as after `rebuild` entered it from its AIP."""
        return self == _BLANK

    def stored(self) -> dict[str, Any]:
        values = {name: value for name, value in vars(self).items() if value}
        if self.compare:
            values["compare"] = {name: value for name, value in self.compare._asdict().items() if value}
        return values

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        values: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value for name, value in stored.items() if name in _NAMES
        }
        if "compare" in values:
            values["compare"] = PendingComparison(**values["compare"])
        if "deciding" in values:
            values["deciding"] = PendingDecision(*values["deciding"])
        return cls(**values)


_BLANK = RoutingState()
_NAMES = {item.name for item in fields(RoutingState)}
