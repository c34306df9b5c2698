"""Progress bars on standard error, where that is a terminal."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from pipeline.base.text import readable
from pipeline.catalog.runs import StepRun
from pipeline.engine.run.runner import Watcher
from pipeline.engine.workflow.model import Step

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
        from rich.table import Column, Table
        from rich.text import Text

        def at_least(width: int, text: str) -> Column:
            return Column(width=max(width, len(text) + 1))

        # A grid, so that a long message wraps within its own column.
        columns = (at_least(9, run.outcome), at_least(24, run.step), Column(ratio=1, overflow="fold"))
        line = Table.grid(*columns, expand=True)
        outcome = Text(run.outcome, _STYLES.get(run.outcome, "yellow"))
        line.add_row(outcome, Text(run.step), Text(readable(run.message), "dim"))
        self._bars.console.print(line)


@contextmanager
def watching(first: str) -> Iterator[Watcher]:
    if not sys.stderr.isatty():
        yield Watcher()
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    count = TaskProgressColumn("{task.completed:,}/{task.total:,}")  # Blank while the total is unknown.
    columns = (TextColumn("{task.description}"), BarColumn(), count, TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
        yield _Bars(bars, first)
