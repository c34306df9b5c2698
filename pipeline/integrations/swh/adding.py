"""Taking back a pack that a person hands over, or that only VITAM holds: it is verified, and becomes a package."""

import shutil
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import BinaryIO

from sqlalchemy import Engine

from pipeline.base import disk
from pipeline.base.digests import digest_stream
from pipeline.base.text import counted
from pipeline.catalog import swh_copies
from pipeline.engine.run.reception import Reception
from pipeline.engine.workflow.library import Library
from pipeline.errors import MunimentError, Unavailable
from pipeline.integrations.swh.examining import entries_of, parse_index
from pipeline.integrations.swh.handed import UNREADABLE, HandedPack, findings
from pipeline.integrations.swh.indexing import restore_lookup
from pipeline.integrations.swh.lookup_refill import KEEPING_WORKFLOW, WORKFLOW
from pipeline.integrations.swh.objects import INDEX_BYTES, PACK_BYTES, DamagedPack, Entries
from pipeline.integrations.swh.packer import lay_out, new_name, submit
from pipeline.integrations.swh.packfile import INDEX, PACKS, format_of, write_index
from pipeline.integrations.swh.packs import Pack
from pipeline.integrations.swh.vitam_copy import FAILURES_IN_A_ROW, Downloads, about
from pipeline.integrations.vitam.retrieval import NotRetrieved
from pipeline.model.package_facts import SWH_PACK
from pipeline.site import Site

_SHIPPED = Path(__file__).parents[2] / "defaults" / "workflows" / f"{KEEPING_WORKFLOW}.yml"


class Adder(ExitStack):
    """Adds packs one by one. `tell` hears of each, and `see_through` is given each new package.

    With `send`, a pack follows the workflow of a new one, and so goes to VITAM.
    """

    def __init__(
        self, site: Site, catalog: Engine, send: bool, tell: Callable[[str], None], see_through: Callable[[str], None]
    ) -> None:
        super().__init__()
        self._site, self._catalog, self._tell, self._see_through = site, catalog, tell, see_through
        self._workflow = WORKFLOW if send else KEEPING_WORKFLOW
        self.refused = self.unreachable = 0
        self.enter_context(disk.locked(site.var / "swh-add.lock"))

    def prepare(self) -> None:
        (library := Library(self._site)).require_valid(self._catalog)
        file = self._site.workflows / _SHIPPED.name
        if self._workflow == KEEPING_WORKFLOW and KEEPING_WORKFLOW not in library.in_force() and not file.exists():
            disk.write_text(file, _SHIPPED.read_text("utf-8"))
            self._tell(f"This site lacked the workflow {KEEPING_WORKFLOW}, so {file} was added.")
            library.require_valid(self._catalog)
        library.named(self._workflow)
        swh_copies.withdraw_rejected(self._catalog)
        with suppress(MunimentError):  # What is handed over may be the very pack that cannot be read.
            restore_lookup(self._site, self._catalog)

    def add_path(self, path: Path) -> None:
        is_barren = True
        for finding in findings(path):
            is_barren &= not (finding.packs or finding.problems)
            for problem in finding.problems:
                self._refuse(problem)
            for other in finding.others:
                self._tell(f"Passed over, since it is not a pack: {other}")
            for pack in finding.packs:
                self._add(pack)
        if is_barren:
            self._refuse(f"{path} holds no pack. Give pack.orc or pack.msgpack, or the SIP, DIP or AIP that has it.")

    def add_from_vitam(self) -> None:
        """Add each pack that only VITAM holds, from the first of its units that is whole."""
        lacking = swh_copies.only_in_vitam(self._catalog)
        if not lacking:
            self._tell("No pack is known to be in VITAM alone. To search VITAM for them: muniment swh recover")
        failures = 0
        for name, units in groupby(lacking, key=lambda unit: unit.name):
            if failures >= FAILURES_IN_A_ROW:
                self._tell(f"VITAM failed {failures} times in a row, so {name} and the later packs went unasked.")
                return
            for unit in units:
                with Downloads(self._site, self._catalog) as downloads:
                    try:
                        file = downloads.pack(unit)
                    except NotRetrieved as error:
                        self._refuse(str(error))
                    except Unavailable as error:
                        self.unreachable += 1
                        failures += 1
                        self._tell(f"Not fetched; run this again when it can be. {error}")
                    else:
                        self._add(HandedPack(about(unit), partial(disk.open_regular, file), name), is_vitams=True)
                        failures = 0
                        break

    def _refuse(self, text: str) -> None:
        self.refused += 1
        self._tell(f"NOT ADDED: {text}")

    def _add(self, handed: HandedPack, is_vitams: bool = False) -> None:
        with Reception(self._site, self._catalog).staging() as staged:
            try:
                digests = _copy(handed, copy := staged / "pack")
                entries = entries_of(copy)
                self._compare_with_index(handed, entries)
            except DamagedPack as error:
                self._refuse(f"{handed.where}: {error}")
                return
            holders = swh_copies.packages_holding(self._catalog, digests["sha256"])
            name = handed.name if is_vitams and handed.name else self._name_for(handed, digests, holders)
            if holder := next((one for one in holders if self._serves(one, name, digests["sha256"])), None):
                self._tell(f"{handed.where}: This site has that pack already, in the package {holder}.")
                return
            with copy.open("rb") as stream:
                format = format_of(stream)
            unit = lay_out(staged, name)
            shutil.move(copy, unit / PACKS[format])
            write_index(unit / INDEX, entries)
            package_id = submit(self._site, self._catalog, staged, name, format, entries, self._workflow)
        self._tell(f"{handed.where}: {counted(len(entries), 'object')} checked, and entered in the SWHID lookup.")
        self._see_through(package_id)

    def _compare_with_index(self, handed: HandedPack, entries: Entries) -> None:
        """With no manifest, only the index can show that a pack was cut between two objects."""
        if handed.index is None:
            if not handed.digests:
                self._tell(f"{handed.where}: It came with no index and no manifest, so its index is made anew.")
            return
        try:
            with handed.index() as stream:
                listed = parse_index(stream.read(INDEX_BYTES + 1))
            if listed == entries:
                return
            fault = f"Its index lists {counted(len(listed), 'object')}, which are not the pack's {len(entries):,}."
        except (DamagedPack, *UNREADABLE) as error:
            fault = f"Its index cannot be read: {error}"
        if not handed.digests:
            raise DamagedPack(f"{fault} To take the pack as it is, name its file alone.")
        self._tell(f"{handed.where}: {fault} The pack has the manifest's digest, so the index is made anew.")

    def _name_for(self, handed: HandedPack, digests: dict[str, str], holders: list[str]) -> str:
        """The name under which these bytes are known. The one that they came with, unless that is another pack's."""
        if known := swh_copies.name_by_digest(self._catalog, digests.values()):
            return known
        for holder in holders:
            if (name := swh_copies.name_of(self._catalog, holder)).startswith(swh_copies.NAME_PREFIX):
                return name
        if handed.name is None or swh_copies.packages_named(self._catalog, handed.name):
            return new_name()
        is_another = any(unit.digest for unit in swh_copies.units_named(self._catalog, handed.name))
        return new_name() if is_another else handed.name

    def _serves(self, package_id: str, name: str, sha256: str) -> bool:
        """Whether this package gives those bytes without VITAM, and has gone the way that is asked for."""

        def check(stream: BinaryIO) -> None:
            if digest_stream(stream)["sha256"] != sha256:
                raise DamagedPack("It is damaged.")

        with Pack(self._site, self._catalog, package_id, ask_vitam=False) as pack:
            was_sent = pack.record.workflow == WORKFLOW and pack.record[SWH_PACK] is not None
            if pack.record.name != name or (self._workflow == WORKFLOW and not was_sent):
                return False
            try:
                pack.read(pack.path, check)
            except MunimentError:
                return False
        return True


def _copy(handed: HandedPack, target: Path) -> dict[str, str]:
    """Copy the pack, and return its digests once they agree with its manifest's. Raises DamagedPack."""
    if handed.open is None:
        raise DamagedPack("The manifest lists this pack, and it is not there.")
    with target.open("xb") as copy:

        def write(block: bytes) -> None:
            if copy.tell() + len(block) > PACK_BYTES:
                raise DamagedPack(f"It is over the limit of {PACK_BYTES:,} bytes for a pack.")
            try:
                copy.write(block)
            except OSError as error:
                raise Unavailable(f"{target} cannot be written: {error.strerror}.") from None

        try:
            with handed.open() as stream:
                digests = digest_stream(stream, {"sha256", "sha512", *handed.digests}, write)
        except UNREADABLE as error:
            raise DamagedPack(f"It cannot be read: {error}") from None
    if any(digests[algorithm] != digest for algorithm, digest in handed.digests.items()):
        raise DamagedPack("It is damaged: it does not have the digest that its manifest gives.")
    return digests
