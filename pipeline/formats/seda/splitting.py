"""Cutting a list of units into SIPs that are within the limits. Each attaches to units of those before it."""

from collections.abc import Iterator, Sequence

from pipeline.formats.seda.elements import written
from pipeline.formats.seda.header import Header
from pipeline.formats.seda.units import Unit

# Upper bounds of the bytes that the manifest and the zip's headers add.
_PER_SIP, _PER_UNIT, _PER_OBJECT, _PER_CHARACTER = 2000, 600, 1200, 6
_LONGEST_RUN = 1000


def split(units: Sequence[Unit], header: Header) -> list[list[Unit]]:
    """The units of each SIP. An object group is never cut, so one that is over a limit by itself goes alone."""
    limits, fixed = header.settings, _PER_SIP + 2 * len(written(header.complete()).encode())
    parts: list[list[Unit]] = []
    held: set[Unit | None] = set()
    size = count = unit_count = 0
    for run in _runs(units, limits.max_units):
        objects = sum(len(unit.objects) for unit in run)
        cost = _cost(run, held)
        too_big = size + cost > limits.max_size and (objects or size <= limits.max_size)
        too_many_objects = objects and count + objects > limits.max_objects
        too_many_units = unit_count + _units_written(run, held, header) > limits.max_units
        if not parts or too_big or too_many_objects or too_many_units:
            parts.append([])
            held.clear()
            size, count, unit_count, cost = fixed, 0, 0, _cost(run, held)
        unit_count += _units_written(run, held, header)
        parts[-1] += run
        held.update(run, (parent for unit in run for parent in unit.parents))
        size, count = size + cost, count + objects
    return parts


def _runs(units: Sequence[Unit], max_units: int) -> Iterator[list[Unit]]:
    """The units in runs that stay together: folders go with the next file, as VITAM warns of a SIP with no object."""
    run: list[Unit] = []
    at_most = 0
    for unit in units:
        # Each parent takes an element for the unit or its link, and may need a stand-in.
        needed = 2 * len(unit.parents)
        if run and (run[-1].objects or len(run) == _LONGEST_RUN or at_most + needed > max_units):
            yield run
            run, at_most = [], 0
        run.append(unit)
        at_most += needed
    if run:
        yield run


def _units_written(run: list[Unit], held: set[Unit | None], header: Header) -> int:
    """How many ArchiveUnit elements the run adds to a manifest, with its links and the stand-ins for its parents."""
    parents = [parent for unit in run for parent in unit.parents]
    stand_ins = {parent for parent in parents if parent not in held and (parent or header.settings.attach_to)}
    return len(parents) + len(stand_ins.difference(run))


def _cost(run: list[Unit], held: set[Unit | None]) -> int:
    """At most how many bytes the run adds to a SIP that has the units `held`."""
    stand_ins = {parent for unit in run for parent in unit.parents if parent and parent not in held}.difference(run)
    total = 0
    for unit in (*run, *stand_ins):
        total += _PER_UNIT * len(unit.parents) + _PER_CHARACTER * len(unit.title)
        total += len(written(unit.description).encode())
    for item in (item for unit in run for item in unit.objects):
        total += _PER_OBJECT + len(written(item.details).encode())
        total += item.file.size + _PER_CHARACTER * len(item.file.given_name) if item.file else 0
    return total
