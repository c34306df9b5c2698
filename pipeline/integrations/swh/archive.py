"""Getting an object back by its SWHID, verified."""

from collections import OrderedDict
from functools import partial
from typing import BinaryIO

from sqlalchemy import Engine

from pipeline.catalog import swh
from pipeline.errors import MunimentError
from pipeline.integrations.swh.messages import is_intact
from pipeline.integrations.swh.objects import TOMBSTONED, UNVERIFIED, VERIFIED, PackRow, lookup_key, sha1_hex
from pipeline.integrations.swh.packfile import DamagedPack, rows_from
from pipeline.integrations.swh.packs import Pack, restore_lookup
from pipeline.site import Site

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
        restore_lookup(site, catalog)

    def get(self, swhid: str) -> PackRow:
        keys = {status: lookup_key(swhid, status) for status in (TOMBSTONED, VERIFIED, UNVERIFIED)}
        places = swh.places(self._catalog, list(keys.values()))
        status = next((status for status, key in keys.items() if key in places), None)
        if status is None:
            raise NotGiven(f"{swhid} is not archived here.")
        if status != TOMBSTONED:
            row = self._row(swhid, status, places[keys[status]])
            if not swh.present(self._catalog, [lookup_key(f"sha1:{sha1_hex(row.body)}", TOMBSTONED)]):
                return row
        raise NotGiven(f"{swhid} has been withdrawn by Software Heritage, so it is not given out.")

    def close(self) -> None:
        while self._packs:
            self._packs.popitem()[1].close()

    def _row(self, swhid: str, status: str, place: swh.Place) -> PackRow:
        # The cache keeps no messages, so an object that only its raw manifest can prove is read again.
        if (row := self._cache.get((swhid, status))) and is_intact(row):
            return row
        pack = self._packs.pop(place.package_id, None) or Pack(self._site, self._catalog, place.package_id)
        self._packs[place.package_id] = pack
        if len(self._packs) > _OPEN_PACKS:
            self._packs.popitem(last=False)[1].close()
        return pack.read(pack.path, partial(self._read, pack.path, swhid, status, place.position))

    def _read(self, name: str, swhid: str, status: str, position: int, stream: BinaryIO) -> PackRow:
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
