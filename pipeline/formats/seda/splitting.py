"""Cutting a list of units into SIPs that are within the limits. Each attaches to units of those before it."""

from collections.abc import Iterator, Sequence

from pipeline.formats.seda.elements import written
from pipeline.formats.seda.header import Header
from pipeline.formats.seda.units import Unit

# Upper bounds of the bytes that the manifest and the zip's headers add.
_PER_SIP, _PER_UNIT, _PER_OBJECT, _PER_CHARACTER = 2000, 600, 1200, 6


def split(units: Sequence[Unit], header: Header) -> list[list[Unit]]:
    """An object group is never cut, so one that is over a limit by itself goes alone."""
    limits, fixed = header.settings, _PER_SIP + 2 * len(written(header.complete()).encode())
    parts: list[list[Unit]] = []
    held: set[Unit | None] = set()
    size = count = 0
    for run in _runs(units):
        objects = sum(len(unit.objects) for unit in run)
        cost = _cost(run, held)
        too_big = size + cost > limits.max_size and (objects or size <= limits.max_size)
        if not parts or too_big or (objects and count + objects > limits.max_objects):
            parts.append([])
            held.clear()
            size, count, cost = fixed, 0, _cost(run, held)
        parts[-1] += run
        held.update(run, (parent for unit in run for parent in unit.parents))
        size, count = size + cost, count + objects
    return parts


def _runs(units: Sequence[Unit]) -> Iterator[list[Unit]]:
    """Folders go with the next file, since VITAM warns of a SIP that has no object."""
    run = []
    for unit in units:
        run.append(unit)
        if unit.objects or len(run) == 1000:
            yield run
            run = []
    if run:
        yield run


def _cost(run: list[Unit], held: set[Unit | None]) -> int:
    stand_ins = {parent for unit in run for parent in unit.parents if parent and parent not in held}.difference(run)
    total = 0
    for unit in (*run, *stand_ins):
        total += _PER_UNIT * len(unit.parents) + _PER_CHARACTER * len(unit.title)
        total += len(written(unit.description).encode())
    for item in (item for unit in run for item in unit.objects):
        total += _PER_OBJECT + len(written(item.details).encode())
        total += item.file.size + _PER_CHARACTER * len(item.file.given_name) if item.file else 0
    return total
