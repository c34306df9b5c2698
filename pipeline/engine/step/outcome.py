"""How a step ended."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from pipeline.model.products import Product

Kind = Literal["success", "warning", "skipped", "failure", "unavailable", "waiting"]


@dataclass(frozen=True)
class Outcome:
    """Make one with a class method. Raising `Failure` or `Unavailable` also ends a step, and drops its changes."""

    kind: Kind
    message: str = ""
    code: str = ""
    problems: tuple[str, ...] = ()
    redo: str = ""
    waits_on: Literal["person", "clock", "reply"] | None = None
    delay: float | None = None
    stop: Literal["approval", "quarantine"] | None = None
    companion_files: Mapping[str, str] = field(default_factory=dict)
    """Texts to write beside the package's folder at its stop, by file name."""

    def __post_init__(self) -> None:
        # A plug-in may give an exception or a path where a text belongs, and the catalog could not hold that.
        object.__setattr__(self, "message", str(self.message))
        object.__setattr__(self, "problems", tuple(map(str, self.problems)))
        if not isinstance(self.code, str):
            raise TypeError("A failure's code is a text. Of an ErrorCode, give its `.code`.")

    @classmethod
    def success(cls, message: str = "") -> "Outcome":
        """Done. It is shown as a warning if the step called `package.warn`."""
        return cls("success", message)

    @classmethod
    def warning(cls, message: str) -> "Outcome":
        """Done, with a warning that stays with the package."""
        return cls("warning", message, problems=(message,))

    @classmethod
    def skipped(cls, reason: str) -> "Outcome":
        """Not configured, or nothing to do."""
        return cls("skipped", reason)

    @classmethod
    def failure(cls, code: str, message: str, problems: Iterable[str] = (), *, redo: str | Product = "") -> "Outcome":
        """The package is at fault. `problems` has a line for each file concerned. Recorded events are kept.

        `redo` names an earlier micro-service whose result is at fault: a retry then goes back to it.
        Muniment's own steps name the product instead.
        """
        lines = (problems,) if isinstance(problems, str) and problems else tuple(problems)
        return cls("failure", message, code, lines, redo if isinstance(redo, str) else redo.name)

    @classmethod
    def unavailable(cls, reason: str) -> "Outcome":
        """A server or the disk is at fault. The step runs again, after a wait that grows."""
        return cls("unavailable", reason)

    @classmethod
    def waiting(cls, reason: str, seconds: float, on: Literal["person", "clock", "reply"] = "reply") -> "Outcome":
        """Free the worker and run again in `seconds`. `ingest` and `serve --until-idle` wait only for a reply."""
        return cls("waiting", reason, waits_on=on, delay=seconds)

    @classmethod
    def awaiting_approval(cls, reason: str, papers: Mapping[str, str] | None = None) -> "Outcome":
        """Lay the package in `approval/<step id>/`. Once approved, the step runs again with `package.decision`.

        `papers` are texts to lay beside it, by file name: `summary.txt` becomes `<package>.summary.txt`.
        """
        return cls("waiting", reason, waits_on="person", stop="approval", companion_files=papers or {})

    @classmethod
    def quarantined(cls, reason: str, seconds: float) -> "Outcome":
        """Lay the package in `quarantine/`. Once released, or after `seconds`, the step runs again as for approval."""
        return cls("waiting", reason, waits_on="clock", delay=seconds, stop="quarantine")

    @property
    def passed(self) -> bool:
        """Whether the package goes on."""
        return self.kind in ("success", "warning", "skipped")
