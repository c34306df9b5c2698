"""The two files of a pack in a unit of VITAM, fetched and verified against the digests that VITAM states."""

import hashlib
from collections import OrderedDict
from contextlib import ExitStack
from pathlib import Path

from sqlalchemy import Engine

from pipeline.catalog import swh_copies
from pipeline.catalog.swh_copies import SOUND, UnitState, VitamUnit
from pipeline.connectors.vitam import HeldObject, Vitam
from pipeline.errors import Unavailable
from pipeline.integrations.swh.objects import INDEX_BYTES, PACK_BYTES
from pipeline.integrations.swh.scratch import scratch_folder
from pipeline.integrations.vitam.retrieval import NotRetrieved
from pipeline.site import Site

PACK, INDEX = "BinaryMaster_1", "TextContent_1"
FAILURES_IN_A_ROW = 5
"""After so many, VITAM as a whole is taken to be at fault, and the other packs are not asked for."""
RESTORE_IT = "Ask VITAM's operator to restore it, or give another copy to: muniment swh add"
_WORDS, _LIMITS = {PACK: "pack", INDEX: "index"}, {PACK: PACK_BYTES, INDEX: INDEX_BYTES}
_KEPT_BYTES = 4 << 30


def about(unit: VitamUnit) -> str:
    return f"{unit.name} (unit {unit.unit} in VITAM)"


def remedy(name: str) -> str:
    return (
        f"{RESTORE_IT}. If the pack is lost for good, its objects can come from other packs, or be packed again, "
        f"after: muniment swh recover --give-up {name}"
    )


def require(held: dict[str, HeldObject], version: str) -> HeldObject:
    if version not in held:
        raise NotRetrieved(f"Its {_WORDS[version]} is missing: the unit shows no {version} under this access contract.")
    return held[version]


def fetch(vitam: Vitam, unit: VitamUnit, held: dict[str, HeldObject], version: str, target: Path) -> None:
    """Write one of the two files to a scratch `target`. Raises `NotRetrieved` if it is damaged or missing."""
    stated, word = require(held, version), _WORDS[version]
    algorithm = stated.algorithm.lower().replace("-", "")
    if algorithm not in ("md5", "sha1", "sha256", "sha384", "sha512") or not stated.digest:
        raise NotRetrieved(f"Its {word} cannot be verified: VITAM states no digest of a known kind for it.")
    digest = hashlib.new(algorithm, usedforsecurity=False)
    with target.open("wb") as stream:

        def write(block: bytes) -> None:
            if stream.tell() + len(block) > _LIMITS[version]:
                raise NotRetrieved(f"Its {word} is over the limit of {_LIMITS[version]:,} bytes.")
            digest.update(block)
            stream.write(block)

        if not vitam.fetch_object(unit.unit, version, write):
            raise NotRetrieved(f"Its {word} is missing: VITAM lists the {version}, and does not give it.")
    if digest.hexdigest() != stated.digest:
        raise NotRetrieved(f"Its {word} is damaged: the {version} does not have the digest that VITAM states.")


class Downloads(ExitStack):
    """Whole packs from VITAM, which gives no ranges. The latest 4 GB are kept in `var/` until this is closed."""

    def __init__(self, site: Site, catalog: Engine) -> None:
        super().__init__()
        self._site, self._catalog = site, catalog
        self._folder: Path | None = None
        self._sizes: OrderedDict[Path, int] = OrderedDict()
        self._faults: dict[str, str] = {}

    def pack(self, unit: VitamUnit) -> Path:
        """The verified file. Raises `Unavailable`; or `NotRetrieved`, which is recorded for `rebuild` to tell."""
        if unit.unit in self._faults:
            raise NotRetrieved(self._faults[unit.unit])
        self._folder = self._folder or self.enter_context(scratch_folder(self._site))
        if (file := self._folder / unit.unit) not in self._sizes:
            try:
                self._fetch(unit, file)
            except BaseException:
                file.unlink(missing_ok=True)
                raise
            self._sizes[file] = file.stat().st_size
        self._sizes.move_to_end(file)
        while sum(self._sizes.values()) > _KEPT_BYTES:
            self._sizes.popitem(last=False)[0].unlink()
        return file

    def _fetch(self, unit: VitamUnit, file: Path) -> None:
        if not self._site.settings.vitam.url:
            raise Unavailable(f"{about(unit)}: No VITAM is configured any more. Set vitam.url again.")
        try:
            with Vitam(self._site.settings.vitam) as vitam:
                fetch(vitam, unit, vitam.objects_of(unit.unit), PACK, file)
        except NotRetrieved as error:
            self._faults[unit.unit] = f"{about(unit)}: {error} {remedy(unit.name)}"
            if unit.state in SOUND:
                swh_copies.set_state(self._catalog, unit.unit, UnitState.FAULTY)
            raise NotRetrieved(self._faults[unit.unit]) from None
        except Unavailable as error:
            raise Unavailable(f"{about(unit)}: {error}") from None
