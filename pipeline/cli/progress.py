"""Progress bars on standard error, where that is a terminal."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from pipeline.catalog.runs import StepRun
from pipeline.engine.runner import Watcher
from pipeline.engine.workflow.model import Step
from pipeline.formats.text import readable

if TYPE_CHECKING:
    from rich.progress import Progress

_STYLES = {"success": "green", "skipped": "dim", "failure": "bold red"}


class _Bars(Watcher):
    def __init__(self, bars: "Progress", first: str) -> None:
        self._bars = bars
        self._task = bars.add_task(first, total=None)

    def started(self, step: Step) -> None:
        self._bars.remove_task(self._task)
        self._task = self._bars.add_task(step.id, total=None)

    def progress(self, done: int, total: int) -> None:
        self._bars.update(self._task, completed=done, total=total)

    def ended(self, run: StepRun) -> None:
        from rich.text import Text

        outcome = (f"{run.outcome:<12}", _STYLES.get(run.outcome, "yellow"))
        self._bars.console.print(Text.assemble(outcome, f"{run.step:<26}", (readable(run.message), "dim")))


@contextmanager
def watching(first: str) -> Iterator[Watcher]:
    if not sys.stderr.isatty():
        yield Watcher()
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
        yield _Bars(bars, first)
