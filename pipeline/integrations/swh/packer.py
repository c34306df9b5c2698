"""Gathers objects into packs, and hands each full one to the workflow `packfiles`."""

import base64
import json
import os
import shutil
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from sqlalchemy import Engine

from pipeline.base import disk
from pipeline.base.digests import sha256_of
from pipeline.base.times import timestamp
from pipeline.catalog import swh, swh_copies
from pipeline.engine.run.reception import Reception
from pipeline.engine.workflow.library import Library
from pipeline.errors import UsageError
from pipeline.integrations.swh.indexing import require_whole_lookup
from pipeline.integrations.swh.lookup_refill import WORKFLOW
from pipeline.integrations.swh.objects import UNVERIFIED, VERIFIED, Entries, PackRow, lookup_key
from pipeline.integrations.swh.packfile import INDEX, PACKS, PackWriter
from pipeline.model.package_facts import SWH_PACK, SwhPackFiles
from pipeline.site import Site

_ROW_OVERHEAD = 150
"""Bytes of names, in the pack and in its index."""


class Packer(ExitStack):
    """Writes rows into packs, and submits each as a package. Call `flush` at the end: an open pack is dropped.

    A site runs one at a time, so that nothing is packed twice.
    """

    def __init__(self, site: Site, catalog: Engine) -> None:
        super().__init__()
        self._site, self._catalog, self._settings = site, catalog, site.settings.swh
        self.packed = self.known = self.set_aside = 0
        self.packages: list[str] = []
        self.set_aside_file = site.outbox / "swh-set-aside.jsonl"
        self.on_durable: Callable[[], None] = lambda: None
        """Called whenever all that was added or set aside so far is safely on disk."""
        self._open = self.enter_context(ExitStack())
        self._writer: PackWriter | None = None
        self._keys: set[bytes] = set()
        self._size, self._opened, self._staged, self._name = 0, 0.0, Path(), ""
        self._aside: list[str] = []
        try:
            self.enter_context(disk.locked(site.var / "swh.lock", wait=False))
        except BlockingIOError:
            raise UsageError("Another 'swh pack' is running on this site. Wait for it, or stop it.") from None

    def prepare(self) -> None:
        (library := Library(self._site)).require_valid(self._catalog)
        library.named(WORKFLOW)
        swh_copies.withdraw_rejected(self._catalog)
        require_whole_lookup(self._site, self._catalog)

    def unknown(self, rows: Sequence[PackRow]) -> list[bytes | None]:
        """For each row its lookup key; or None if it is archived already, or comes earlier among these."""
        keys = [lookup_key(row.name, row.status) for row in rows]
        # An anonymised copy adds nothing to a verified one.
        better = {n: lookup_key(row.name, VERIFIED) for n, row in enumerate(rows) if row.status == UNVERIFIED}
        taken = swh.present(self._catalog, [*keys, *better.values()])
        fresh: list[bytes | None] = []
        for number, key in enumerate(keys):
            twin = better.get(number, key)
            fresh.append(None if key in taken or key in self._keys or twin in taken or twin in self._keys else key)
            taken.add(key)
        self.known += fresh.count(None)
        return fresh

    def add(self, row: PackRow, key: bytes) -> None:
        size = len(row.body) + len(row.message or b"") + len(row.key or b"") + _ROW_OVERHEAD
        if self._size + size > self._settings.max_size or len(self._keys) >= self._settings.max_objects:
            self.flush()
        (self._writer or self._begin()).write(row, key)
        self._keys.add(key)
        self._size += size

    def put_aside(self, what: str, reason: str, key: bytes | None = None, message: bytes | None = None) -> None:
        raw = {name: base64.b64encode(data).decode() for name, data in (("key", key), ("message", message)) if data}
        self._aside.append(json.dumps({"time": timestamp(), "object": what, "reason": reason, **raw}) + "\n")
        self.set_aside += 1
        if len(self._aside) >= 100:
            self._save_aside()

    def tick(self) -> None:
        """Close a pack that has grown old. With none open, all is durable already."""
        if self._writer is None or time.monotonic() - self._opened > self._settings.max_age:
            self.flush()

    def flush(self) -> None:
        """Close the open pack, submit it, and enter its objects in the lookup."""
        self._save_aside()
        if writer := self._writer:
            writer.finish()
            where = self._site, self._catalog, self._staged
            package_id = submit(*where, self._name, self._settings.format, writer.entries, WORKFLOW)
            self.packages.append(package_id)
            self.packed += len(writer.entries)
            self._open.close()
            self._writer, self._keys, self._size = None, set(), 0
        self.on_durable()

    def _begin(self) -> PackWriter:
        self._staged = self._open.enter_context(Reception(self._site, self._catalog).staging())
        self._name = new_name()
        unit = lay_out(self._staged, self._name)
        self._writer, self._opened = PackWriter(unit, self._settings.format), time.monotonic()
        self._open.callback(self._writer.close)
        return self._writer

    def _save_aside(self) -> None:
        if self._aside:
            disk.make_folders(self.set_aside_file.parent)
            with self.set_aside_file.open("a", encoding="ascii") as stream:
                stream.writelines(self._aside)
            disk.sync_many([self.set_aside_file, self.set_aside_file.parent])
            self._aside = []


def new_name() -> str:
    return f"swh-pack-{timestamp().replace(':', '').replace('-', '')}-{os.urandom(3).hex()}"


def lay_out(staged: Path, name: str) -> Path:
    """Make the folders of a pack's package, and return the one for the pack and its index."""
    (unit := staged / "objects" / name).mkdir(parents=True)
    shutil.copyfile(Path(__file__).with_name("FORMAT.txt"), unit.with_name("FORMAT.txt"))
    return unit


def submit(site: Site, catalog: Engine, staged: Path, name: str, format: str, entries: Entries, workflow: str) -> str:
    """Make a package of a staged pack, and enter its objects in the lookup. Returns its id."""
    pack, index = f"objects/{name}/{PACKS[format]}", f"objects/{name}/{INDEX}"
    facts = {SWH_PACK: SwhPackFiles(pack=pack, index=index, sha256=sha256_of(staged / index))}
    package_id = Reception(site, catalog).submit(staged, name, workflow, facts=facts)
    swh.add_pack(catalog, package_id, entries)
    return package_id
