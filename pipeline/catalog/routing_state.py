"""What the engine keeps of a package's way through its workflow. The catalog stores it as JSON, under these names."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Self

from pipeline.message import restore_messages, store_messages

LATEST_STAY = -1
"""Among `edited_stays`: the last one with a list of edits. Earlier releases kept the editors' names, and no number."""


class PendingComparison(NamedTuple):
    """Somebody had the package, so its folder must be compared with its inventory before another step runs."""

    occasion: str
    """The end of a sentence about a change: "while the package waited at appraise"."""
    approved_by: str = ""
    """Who approved or released it, if that is known. They need not be the one who changed it."""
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
    """The name of the product or the micro-service that the failed step blamed. A retry goes back for it."""
    changes: tuple[str, ...] = ()
    """The kinds of change that a program made on an error branch, which a retry must go back for."""
    compare: PendingComparison | None = None
    deciding: PendingDecision | None = None
    edited_stays: tuple[int, ...] = ()
    """The numbers of its stays at a stop whose changes through the dashboard are still to be recorded."""
    outdated: tuple[str, ...] = ()
    """The names of the products under which its files have changed."""
    outdated_by: Mapping[str, list[str]] = field(default_factory=dict)
    """By a product's name, the steps that have ever put it out of date. A detour leaves them out, or would not end."""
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
        """The JSON object for the catalog, without the fields that are empty."""
        values = {name: value for name, value in vars(self).items() if value}
        if self.compare:
            values["compare"] = store_messages({name: value for name, value in self.compare._asdict().items() if value})
        return values

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        """The reverse of `stored`. It also reads what earlier releases wrote."""
        values: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value for name, value in stored.items() if name in _NAMES
        }
        comparison = restore_messages(stored.get("compare", {}))
        if comparison.pop("agent", "") or stored.get("editor"):
            values["edited_stays"] = (LATEST_STAY,)
        if comparison:
            values["compare"] = PendingComparison(**comparison)
        if "deciding" in values:
            values["deciding"] = PendingDecision(*values["deciding"])
        return cls(**values)


_BLANK = RoutingState()
_NAMES = {item.name for item in fields(RoutingState)}
