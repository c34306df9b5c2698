"""Packs a million small journal objects beside merely decoding and hashing them: `python -m benchmarks.swh [COUNT]`.

The messages come from a file instead of a broker. Half are contents of about 400 bytes, read from a directory.
"""

import os
import random
import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

import msgpack

from benchmarks.deposits import VOCABULARY
from benchmarks.measuring import new_site
from pipeline.catalog.database import open_catalog
from pipeline.engine.run.runner import Watcher
from pipeline.integrations.swh.archive import Archive
from pipeline.integrations.swh.journal import BATCH, JournalMessage, pack_messages
from pipeline.integrations.swh.messages import BODIES, KINDS, decode
from pipeline.integrations.swh.object_store import ObjectStore
from pipeline.integrations.swh.objects import sha1_hex, swhid_of
from pipeline.integrations.swh.packer import Packer
from pipeline.operations.ingest import follow
from pipeline.site import Site

PERSON = {"fullname": b"Tester <tester@example.org>", "name": b"Tester", "email": b"tester@example.org"}
DATE = {"timestamp": {"seconds": 1700000000, "microseconds": 0}, "offset_bytes": b"+0100"}


def write_journal(file: Path, objects: Path, count: int) -> None:
    chance = random.Random(1)
    for prefix in range(256):
        (objects / f"{prefix:02x}").mkdir(parents=True)
    with file.open("wb") as stream:
        for number in range(count):
            text = f"{number} {' '.join(chance.choices(VOCABULARY, k=64))}".encode()
            type = ("content", "directory")[number % 2] if number % 10 != 9 else "revision"
            value: dict[str, Any]
            if type == "content":
                (objects / (name := sha1_hex(text))[:2] / name).write_bytes(text)
                key: Any = {"sha1": bytes.fromhex(name), "sha1_git": bytes.fromhex(swhid_of("cnt", text)[-40:])}
                value = {"length": len(text), "status": "visible", "sha256": chance.randbytes(32)} | key
            else:
                value = _directory(chance) if type == "directory" else _revision(chance, text[:80])
                key = value["id"] = bytes.fromhex(swhid_of(KINDS[type], BODIES[KINDS[type]](value))[-40:])
            stream.write(msgpack.packb([type, msgpack.packb(key), msgpack.packb(value)]))


def _directory(chance: random.Random) -> dict[str, Any]:
    names = chance.sample(VOCABULARY, 6)
    return {
        "entries": [{"name": n.encode(), "type": "file", "target": chance.randbytes(20), "perms": 33188} for n in names]
    }


def _revision(chance: random.Random, message: bytes) -> dict[str, Any]:
    signed = {"author": PERSON, "committer": PERSON, "date": DATE, "committer_date": DATE}
    return signed | {"directory": chance.randbytes(20), "parents": [chance.randbytes(20)], "message": message}


def batches(file: Path) -> Iterator[list[JournalMessage]]:
    with file.open("rb") as stream:
        messages = (JournalMessage(type, key, value, ("", 0, 0)) for type, key, value in msgpack.Unpacker(stream))
        while batch := list(islice(messages, BATCH)):
            yield batch


def decode_and_hash(batch: list[JournalMessage], store: ObjectStore) -> list[str]:
    names = []
    for message in batch:
        row, value = decode(message.type, message.key, message.value)
        if message.type == "content":
            store.content(row.name, value)
        names.append(row.name)
    return names


def lookup_milliseconds(site: Site, swhids: list[str]) -> float:
    """The median, each time with nothing of the pack open or kept."""
    catalog, times = open_catalog(site), []
    for swhid in swhids:
        started = time.perf_counter()
        with closing(Archive(site, catalog)) as archive:
            archive.get(swhid)
        times.append(time.perf_counter() - started)
    catalog.dispose()
    return 1000 * statistics.median(times)


def measure(folder: Path, count: int) -> None:
    write_journal(folder / "journal", folder / "objects", count)
    settings = f"swh: {{objects_path: '{folder}/objects', objects_layout: '{{sha1[0:2]}}/{{sha1}}'}}"
    site = Site.open(new_site(folder, settings))
    catalog, store, chance = open_catalog(site), ObjectStore(site.settings.swh), random.Random(2)
    os.sync()
    bare = packing = archiving = 0.0
    sample: list[str] = []
    done = 0
    with Packer(site, catalog) as packer:
        for batch in batches(folder / "journal"):
            decode_and_hash(batch, store)  # Or the side that goes first would pay for reading from the disk.
            started = time.perf_counter()
            sample += chance.sample(decode_and_hash(batch, store), 4)
            decoded = time.perf_counter()
            pack_messages(batch, packer, store)
            if milestone := (done := done + len(batch)) in (100_000, count):
                packer.flush()
            packed = time.perf_counter()
            while milestone and packer.packages:
                follow(site, catalog, packer.packages.pop(), Watcher())
            bare, packing = bare + decoded - started, packing + packed - decoded
            archiving += time.perf_counter() - packed
            if milestone:
                print(f"A lookup among {done:,}: {lookup_milliseconds(site, chance.choices(sample, k=200)):.1f} ms")
    if packer.packed != count:
        sys.exit(f"Only {packer.packed:,} objects were packed.")
    stored = sum(path.stat().st_size for path in site.store.rglob("*.zip"))
    catalog.dispose()  # Folds the write-ahead log into the file.
    lookup = (site.var / "catalog.db").stat().st_size
    print(f"Decoding and hashing: {count / bare:,.0f} a second")
    print(f"Packing, with the lookup: {count / packing:,.0f} a second, {bare / packing:.2f} of that speed")
    print(f"Taking the packs through their workflow: {archiving:.1f} s more")
    print(f"For each object: {stored / count:.0f} bytes in the store, and {lookup / count:.0f} in the catalog")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
