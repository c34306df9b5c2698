"""Getting an object back by its SWHID, verified."""

from collections import OrderedDict
from collections.abc import Callable, Iterator
from functools import partial
from typing import BinaryIO

from sqlalchemy import Engine

from pipeline.catalog import swh, swh_copies
from pipeline.catalog.swh_copies import VitamUnit
from pipeline.connectors.vitam import GUID
from pipeline.errors import MunimentError, Unavailable
from pipeline.integrations.swh.indexing import require_whole_lookup
from pipeline.integrations.swh.messages import is_intact, other_tombstone
from pipeline.integrations.swh.objects import (
    TOMBSTONED,
    UNVERIFIED,
    VERIFIED,
    DamagedPack,
    PackRow,
    lookup_key,
    name_for,
    name_in,
)
from pipeline.integrations.swh.packfile import PACKS, format_of, rows_from
from pipeline.integrations.swh.packs import Pack
from pipeline.integrations.swh.vitam_copy import Downloads, about
from pipeline.site import Site
from pipeline.storage.copies.repair import NoGoodCopy

_OPEN_PACKS = 8
_CACHE_BYTES = 128 << 20
_AHEAD_BYTES = 2 << 20


class NotGiven(MunimentError):
    """The object is not archived, or has been withdrawn."""


class Archive:
    """Gives out the site's archived objects by SWHID.

    With `read_ahead`, the objects that follow one in its pack are kept, since they are likely to be wanted next.
    """

    def __init__(self, site: Site, catalog: Engine, read_ahead: bool = False) -> None:
        self._site, self._catalog, self._ahead = site, catalog, _AHEAD_BYTES if read_ahead else 0
        self._packs: OrderedDict[str, Pack] = OrderedDict()
        self._cache: OrderedDict[tuple[str, str], PackRow] = OrderedDict()
        self._cached_bytes = 0
        self._downloads = Downloads(site, catalog)
        self._copies: dict[str, list[str | VitamUnit]] = {}
        require_whole_lookup(site, catalog)

    def get(self, swhid: str) -> PackRow:
        keys = {status: lookup_key(swhid, status) for status in (TOMBSTONED, VERIFIED, UNVERIFIED)}
        places = swh.places(self._catalog, list(keys.values()))
        status = next((status for status, key in keys.items() if key in places), None)
        if status is None:
            raise NotGiven(f"{swhid} is not archived here.{self.where_else()}")
        if status != TOMBSTONED:
            row = self._row(swhid, status, places[keys[status]])
            if not ((other := other_tombstone(row)) and swh.present(self._catalog, [lookup_key(other, TOMBSTONED)])):
                return row
        raise NotGiven(f"{swhid} has been withdrawn by Software Heritage, so it is not given out.")

    def names(self, kind: str) -> Iterator[str]:
        """The name of each object of one kind, once, but for those that a tombstone names."""
        for status, hiding in ((VERIFIED, [TOMBSTONED]), (UNVERIFIED, [TOMBSTONED, VERIFIED])):
            for keys in swh.keys_beginning(self._catalog, lookup_key(name_for(kind, "0" * 40), status)[0]):
                names = [name_in(key) for key in keys]
                found = swh.present(self._catalog, [lookup_key(name, other) for name in names for other in hiding])
                hidden = set(map(name_in, found))
                yield from (name for name in names if name not in hidden)

    def where_else(self) -> str:
        """A sentence to add when nothing is found, if VITAM may not have been searched yet."""
        if self._site.settings.vitam.url and not swh_copies.knows_packs(self._catalog):
            return " This site knows no pack at all. To find those in VITAM: muniment swh recover"
        return ""

    def close(self) -> None:
        self._downloads.close()
        while self._packs:
            self._packs.popitem()[1].close()

    def _row(self, swhid: str, status: str, place: swh.Place) -> PackRow:
        # The cache keeps no messages, so an object that only its raw manifest can prove is read again.
        if (row := self._cache.get((swhid, status))) and is_intact(row):
            return row
        read = partial(self._read, swhid, status, place.position)
        faults: list[MunimentError] = []
        for copy in self._copies_of(place.holder):
            try:
                return self._from_package(copy, read) if isinstance(copy, str) else self._from_vitam(copy, read)
            except MunimentError as error:
                faults.append(error)
        if any(isinstance(fault, Unavailable) for fault in faults):
            raise Unavailable(" ".join(map(str, faults)))
        raise NoGoodCopy(" ".join(map(str, faults)))

    def _copies_of(self, holder: str) -> Iterator[str | VitamUnit]:
        """The packages and then the units that hold the same pack. A package is tried before the others are sought."""
        if not GUID.fullmatch(holder):
            yield holder
        if holder not in self._copies:
            name = swh_copies.name_of(self._catalog, holder)
            others = [other for other in swh_copies.packages_named(self._catalog, name) if other != holder]
            self._copies[holder] = [*others, *swh_copies.units_named(self._catalog, name)]
        yield from self._copies[holder]

    def _from_package(self, package_id: str, read: Callable[[str, BinaryIO], PackRow]) -> PackRow:
        pack = self._packs.pop(package_id, None) or Pack(self._site, self._catalog, package_id)
        self._packs[package_id] = pack
        if len(self._packs) > _OPEN_PACKS:
            self._packs.popitem(last=False)[1].close()
        return pack.read(pack.path, partial(read, pack.path))

    def _from_vitam(self, unit: VitamUnit, read: Callable[[str, BinaryIO], PackRow]) -> PackRow:
        with self._downloads.pack(unit).open("rb") as stream:
            try:
                return read(PACKS[format_of(stream)], stream)
            except DamagedPack as error:
                raise NoGoodCopy(f"{about(unit)}: {error}") from None

    def _read(self, swhid: str, status: str, position: int, name: str, stream: BinaryIO) -> PackRow:
        rows = rows_from(stream, name, position)
        row = next(rows, None)
        if not (row and row[:2] == (swhid, status) and isinstance(row.body, bytes) and is_intact(row)):
            raise DamagedPack(f"{name}: {swhid} is damaged.")
        budget = self._ahead
        try:
            while budget > 0 and (following := next(rows, None)):
                budget -= self._keep(following._replace(key=None, message=None))
        except (DamagedPack, TypeError):
            pass  # It will be found when that object is asked for.
        return row

    def _keep(self, row: PackRow) -> int:
        size = len(row.body) + 1000
        if row[:2] not in self._cache:
            self._cache[row.name, row.status] = row
            self._cached_bytes += size
        while self._cached_bytes > _CACHE_BYTES:
            self._cached_bytes -= len(self._cache.popitem(last=False)[1].body) + 1000
        return size
