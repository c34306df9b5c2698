"""Cutting the tasks of a file step into batches."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

from pipeline.engine.step.file_step import BatchShape, FileTask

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
    """Batches of the tasks at the places `waiting`, in the order in which to start them: large files first."""
    by_tools: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for place in sorted(waiting, key=lambda place: -tasks[place].file.size):
        if place not in suspects:
            by_tools[tasks[place].tools].append(place)
    cuts = [Cut([place], tasks[place].tools, is_suspect=True) for place in sorted(suspects)]
    left = total = sum(map(len, by_tools.values()))
    for tools, places in by_tools.items():
        start, least = 0, max((shape.least_with.get(tool, 1) for tool in tools), default=1)
        while start < len(places):
            most = shape.files
            if shape.tapers:
                most = min(most, max(least, _share(left, total, lanes)), math.ceil(len(places) / lanes))
            cuts.append(Cut(batch := _within(shape.size, tasks, places[start : start + most]), tools))
            start, left = start + len(batch), left - len(batch)
    return sorted(cuts, key=lambda cut: (not cut.is_suspect, tasks[cut.places[0]].file.size < shape.size))


def _share(left: int, total: int, lanes: int) -> int:
    """How many tasks a tapering batch takes. Each batch starts its converters anew, so there is a least size."""
    least = max(1, min(5, total // 20), total // 40)
    return max(least, left // (lanes + _SPARE_SHARES))


def _within(size: int, tasks: Sequence[FileTask], places: list[int]) -> list[int]:
    """The first of these places, and as many more as fit in this many bytes."""
    sizes = accumulate(tasks[place].file.size for place in places)
    return places[: max(1, sum(so_far <= size for so_far in sizes))]
