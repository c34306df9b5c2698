"""The bare byte work of an ingest, which Muniment's times are divided by: `floor.py DEPOSIT SCRATCH`.

On all cores, one stage after another: copy and hash, identify, write two synced zips, and verify one from disk.
It imports nothing of Muniment.
"""

import hashlib
import os
import shutil
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pygfried

THREADS = len(os.sched_getaffinity(0))
CHUNK = 1024 * 1024


def take_in(source: Path, copy: Path, share: list[str]) -> list[str]:
    hashes = []
    for path in share:
        state = hashlib.sha256()
        with open(f"{source}/{path}", "rb") as reader, open(f"{copy}/{path}", "wb") as writer:
            for chunk in iter(partial(reader.read, CHUNK), b""):
                writer.write(chunk)
                state.update(chunk)
        hashes.append(state.hexdigest())
    return hashes


def pack(copy: Path, paths: list[str], container: Path) -> None:
    with zipfile.ZipFile(container, "x") as archive:
        for path in paths:
            with open(f"{copy}/{path}", "rb") as reader, archive.open(path, "w", force_zip64=True) as writer:
                shutil.copyfileobj(reader, writer, CHUNK)
    with container.open("rb") as written:
        os.fsync(written)
        os.posix_fadvise(written.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def reread(container: Path, share: list[str]) -> list[str]:
    hashes = []
    with zipfile.ZipFile(container) as archive:
        for path in share:
            state = hashlib.sha256()
            with archive.open(path) as reader:
                for chunk in iter(partial(reader.read, CHUNK), b""):
                    state.update(chunk)
            hashes.append(state.hexdigest())
    return hashes


if __name__ == "__main__":
    deposit, scratch = map(Path, sys.argv[1:])
    working, files = scratch / "copy", []
    for parent, _, children in os.walk(deposit):
        relative = Path(parent).relative_to(deposit)
        (working / relative).mkdir(parents=True)
        files += [str(relative / child) for child in sorted(children)]
    shares = [files[first::THREADS] for first in range(THREADS)]
    with ThreadPoolExecutor(THREADS) as threads:
        arrived = list(threads.map(partial(take_in, deposit, working), shares))
        pygfried.identify_many([f"{working}/{file}" for file in files], workers=THREADS)
        list(threads.map(partial(pack, working, files), [scratch / "aip.zip", scratch / "sip.zip"]))
        if list(threads.map(partial(reread, scratch / "aip.zip"), shares)) != arrived:
            sys.exit("The zip differs from the deposit.")
