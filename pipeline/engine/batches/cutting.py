"""Cutting the tasks of a file step into batches."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from pipeline.engine.step.file_step import BatchShape, FileTask

_SMALLEST_AT_MOST = 5
"""Each batch starts its converters anew, so those of a package of 100 files or more do not taper below this."""
_SPARE_SHARES = 4
"""A tapering batch takes one share of what is left: there is a share for each lane here, and these for elsewhere."""


class Cut(NamedTuple):
    """One batch."""

    places: list[int]
    """Those of its tasks among all the step's."""
    tools: tuple[str, ...]
    is_suspect: bool = False
    """Whether workers have died on its one task. Nothing runs beside it, so that another death names it alone."""


def cut_batches(
    tasks: Sequence[FileTask], waiting: Iterable[int], suspects: Collection[int], shape: BatchShape, lanes: int
) -> list[Cut]:
    """Batches of the tasks at the places `waiting`, in the order in which to start them: the largest first."""
    by_tools: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for place in sorted(waiting, key=lambda place: -tasks[place].file.size):
        if place not in suspects:
            by_tools[tasks[place].tools].append(place)
    cuts = [Cut(places, tools) for tools, alike in by_tools.items() for places in _cut(tasks, alike, shape, lanes)]
    cuts.sort(key=lambda cut: -sum(tasks[place].file.size for place in cut.places))
    return [*(Cut([place], tasks[place].tools, is_suspect=True) for place in sorted(suspects)), *cuts]


def _cut(tasks: Sequence[FileTask], places: list[int], shape: BatchShape, lanes: int) -> Iterator[list[int]]:
    smallest = max(1, min(_SMALLEST_AT_MOST, len(places) // 20, len(places) // lanes))
    start = 0
    while start < len(places):
        share = max(smallest, (len(places) - start) // (lanes + _SPARE_SHARES))
        last = min(len(places), start + (min(share, shape.files) if shape.tapers else shape.files))
        end, size = start + 1, tasks[places[start]].file.size
        while end < last and (size := size + tasks[places[end]].file.size) <= shape.size:
            end += 1
        yield places[start:end]
        start = end
