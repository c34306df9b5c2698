"""Entering in the lookup the packs that VITAM holds and this site lacks. They stay in VITAM."""

from dataclasses import dataclass, field
from pathlib import Path

from sqlalchemy import Engine

from pipeline.base.text import counted
from pipeline.catalog import swh, swh_copies
from pipeline.catalog.swh_copies import SOUND, UnitState, VitamUnit
from pipeline.connectors.vitam import NotPermitted, Vitam
from pipeline.errors import Unavailable, UsageError
from pipeline.integrations.swh.lookup_refill import require_extra
from pipeline.integrations.swh.objects import PACK_NAME, TOMBSTONED, DamagedPack, Entries, status_in
from pipeline.integrations.swh.scratch import scratch_folder
from pipeline.integrations.swh.vitam_copy import (
    FAILURES_IN_A_ROW,
    INDEX,
    PACK,
    RESTORE_IT,
    about,
    fetch,
    remedy,
    require,
)
from pipeline.integrations.vitam.retrieval import NotRetrieved
from pipeline.integrations.vitam.search import units_titled
from pipeline.site import Site


@dataclass
class Recovery:
    found: int = 0
    """The packs that VITAM shows. One that was sent twice counts once."""
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    unreachable: list[str] = field(default_factory=list)


def recover(site: Site, catalog: Engine) -> Recovery:
    """Search VITAM, and read the index of each pack that the lookup lacks. Raises `Unavailable` if the search fails.

    All that was found is recorded first, so a run that is cut short leaves no tombstone unknown and unmissed.
    """
    with Vitam(site.settings.vitam) as vitam, scratch_folder(site) as scratch:
        found = {unit.id: unit.title for unit in units_titled(vitam, "swh pack") if PACK_NAME.fullmatch(unit.title)}
        swh_copies.note_units(catalog, found)
        result = Recovery(len(set(found.values())))
        lacking = swh_copies.only_in_vitam(catalog)
        # One that the search no longer shows is asked for again, and so is named if it is gone.
        wanted = [unit for unit in lacking if unit.state != UnitState.READ or unit.unit not in found]
        if wanted:
            require_extra()
        reader = _UnitReader(vitam, catalog, scratch / "file", result)
        # The newest first: an object is packed again only when its earlier pack will not do.
        reader.read_all(wanted[::-1])
    if result.found:
        twice = f", in {len(found):,} units since some were sent twice" if len(found) > result.found else ""
        entered = f"{counted(reader.objects, 'object')} of {counted(len(reader.entered), 'pack')}"
        result.notes.append(f"VITAM holds {counted(result.found, 'pack')}{twice}. The SWHID lookup gained {entered}.")
    return result


def give_up(catalog: Engine, name: str) -> bool:
    """Record that the site goes on without a pack. False if it is an unread one, whose tombstones are unknown."""
    is_unread = name in swh_copies.unread_names(catalog)
    states = {unit.state for unit in swh_copies.only_in_vitam(catalog) if unit.name == name}
    if not states or states.intersection(SOUND):
        raise UsageError(
            f"{name} is not a pack that only VITAM holds and that could not be read. "
            "To see those, run: muniment swh recover"
        )
    swh_copies.give_up(catalog, name)
    return not is_unread


class _UnitReader:
    def __init__(self, vitam: Vitam, catalog: Engine, scratch: Path, result: Recovery) -> None:
        self._vitam, self._catalog, self._scratch, self._result = vitam, catalog, scratch, result
        self.entered: set[str] = set()
        self.objects = 0

    def read_all(self, units: list[VitamUnit]) -> None:
        failures = 0
        for done, unit in enumerate(units, 1):
            try:
                self._read(unit)
                failures = 0
            except Unavailable as error:
                self._tell(unit, self._result.unreachable, str(error))
                failures += unit.state != UnitState.GIVEN_UP
                if done < len(units) and (failures == FAILURES_IN_A_ROW or isinstance(error, NotPermitted)):
                    self._result.unreachable.append(f"{counted(len(units) - done, 'more unit')} went unasked.")
                    return

    def _read(self, unit: VitamUnit) -> None:
        from pipeline.integrations.swh.examining import entries_of, read_index_file

        held = self._vitam.objects_of(unit.unit)
        faults: list[str] = []
        entries: Entries | None = None
        try:
            fetch(self._vitam, unit, held, INDEX, self._scratch)
            entries = read_index_file(self._scratch)
        except NotPermitted:
            raise
        except (NotRetrieved, DamagedPack, Unavailable) as error:
            faults.append(str(error))
        has_pack = True
        try:
            require(held, PACK)
            if entries is None or unit.state in (UnitState.FAULTY, UnitState.GIVEN_UP):
                fetch(self._vitam, unit, held, PACK, self._scratch)
            if entries is None:
                entries = entries_of(self._scratch)
                faults.append("Its objects were listed from the pack itself, which is whole.")
        except (NotRetrieved, DamagedPack) as error:
            faults.append(str(error))
            has_pack = False
        state = UnitState(unit.state)
        if entries is not None and state == UnitState.GIVEN_UP and not has_pack:
            swh.add_objects(self._catalog, unit.unit, [one for one in entries if status_in(one[0]) == TOMBSTONED])
        elif entries is not None:
            if gained := swh.add_objects(self._catalog, unit.unit, entries):
                self.entered.add(unit.name)
                self.objects += gained
            if state == UnitState.GIVEN_UP:
                self._result.notes.append(f"{about(unit)} can be read after all, so it is no longer given up.")
            state = UnitState.FAULTY if faults else UnitState.READ
        elif state in SOUND:
            state = UnitState.FAULTY
        swh_copies.set_state(self._catalog, unit.unit, state, held[PACK].digest if PACK in held else None)
        if faults:
            advice = RESTORE_IT if has_pack or state == UnitState.GIVEN_UP else remedy(unit.name)
            self._tell(unit._replace(state=state), self._result.problems, " ".join([*faults, advice]))

    def _tell(self, unit: VitamUnit, lines: list[str], text: str) -> None:
        if unit.state == UnitState.GIVEN_UP:
            self._result.notes.append(f"{about(unit)} was given up, and still cannot be read. {text}")
        else:
            lines.append(f"{about(unit)}: {text}")
