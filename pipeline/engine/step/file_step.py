"""How a file step declares itself: it chooses files, works on them in batches, and applies the results."""

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

from pipeline.base.digests import sha256_of
from pipeline.engine.step.outcome import Outcome
from pipeline.engine.step.package import Package
from pipeline.model.file import File
from pipeline.site import Site

_T = TypeVar("_T")


class FileTask(NamedTuple):
    """The work on one file. A file may have several."""

    file: File
    given: Any = None
    """What the work is told of this file beside its path, as a JSON value."""
    tools: tuple[str, ...] = ()
    """What it needs on the machine, the most needed first. It goes to a worker that has them, if any has."""


class Choice(NamedTuple):
    """What a file step is to do.

    A finished result is used again for as long as its file, its task's `given` and `basis` are the same. So those
    must hold everything that it depends on.
    """

    tasks: Sequence[FileTask]
    basis: Any = None
    """What every batch is told, as a JSON value, such as the rules or the version of the signatures."""
    plan: Any = None
    """Anything that the step wants back with the results. It stays in this process."""


class BatchItem(NamedTuple):
    path: str
    given: Any


class SetUps:
    """What the batches of one process share during one run of a step."""

    def __init__(self) -> None:
        self._made: dict[object, Any] = {}
        self._lock = threading.Lock()

    def get(self, make: Callable[["FileBatch"], _T], batch: "FileBatch") -> _T:
        with self._lock:
            if make not in self._made:
                self._made[make] = make(batch)
            return cast(_T, self._made[make])


@dataclass
class FileBatch:
    """Some tasks of one package, as the work sees them. It may be on any machine, so it has no `Package`."""

    site: Site
    items: Sequence[BatchItem]
    basis: Any
    scratch: Path
    """A folder that goes when the work ends."""
    output: Path
    """The folder for the files that the work makes. Name each to `keep`."""
    set_ups: SetUps
    kept: dict[str, str] = field(default_factory=dict)

    def keep(self, name: str, sha256: str | None = None) -> None:
        """Keep this file of `output` with the results. Give its digest if that is known already."""
        self.kept[name] = sha256 or sha256_of(self.output / name)

    def set_up(self, make: Callable[["FileBatch"], _T]) -> _T:
        """What `make` returns. It is called for the first batch that asks, and the others in this process share it."""
        return self.set_ups.get(make, self)


class FileResult(NamedTuple):
    file: File
    value: Any
    """What the work returned, read back from JSON. Equal values may be one object, so do not change it."""
    output: Path
    """Where the files that its batch kept lie now. `Package.add` may take them from there."""


class FileResults(NamedTuple):
    each: Sequence[FileResult]
    """One for each task, in their order."""
    plan: Any


class BatchShape(NamedTuple):
    """How a step's tasks are cut into batches. A file that is larger than `size` is a batch of its own."""

    files: int = 100
    size: int = 64 << 20
    tapers: bool = True
    """Whether they are cut smaller towards the end, so that all workers end together. Quick work does without."""
    side_by_side: bool = True
    """False for work that uses every core by itself. A process then works on one batch at a time."""
    least_with: Mapping[str, int] = {}
    """For a tool that is slow to start, the number of files below which its batches do not taper."""


def _lacks_nothing(site: Site, tools: Iterable[str]) -> Iterable[str]:
    return ()


@dataclass(frozen=True)
class FileWork:
    """The first two of a file step's three functions. The third, which applies the results, is the step's own."""

    choose: Callable[[Package, Any], Choice | Outcome]
    """It is given the step's options. An outcome ends the step there."""
    work: Callable[[FileBatch], Sequence[Any]]
    """Returns a JSON value for each item. It may run twice, and writes only in the batch's two folders."""
    shape: BatchShape = field(default_factory=BatchShape)
    lacking: Callable[[Site, Iterable[str]], Iterable[str]] = _lacks_nothing
    """Which of these tools this machine lacks. `work` meets a missing tool only if no worker has it."""
