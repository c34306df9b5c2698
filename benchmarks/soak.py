"""Puts many packages through one daemon, and shows whether it grows or slows: `python -m benchmarks.soak [COUNT]`.

The first 1,000 are dropped at once. Once the last is stored and indexed, the idle daemon is watched for a minute.
"""

import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

from benchmarks import deposits
from benchmarks.measuring import MUNIMENT, family, new_site, resident_kib
from pipeline.catalog import search
from pipeline.catalog.database import open_catalog
from pipeline.site import Site

BATCH = 1000


def processor_seconds(pids: list[str]) -> float:
    ticks = 0
    for pid in pids:
        with suppress(OSError):
            ticks += sum(map(int, Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:15]))
    return ticks / os.sysconf("SC_CLK_TCK")


def states(site: Path) -> dict[str, int]:
    with closing(sqlite3.connect(site / "var/catalog.db", timeout=60)) as catalog:
        return dict(catalog.execute("SELECT state, count(*) FROM packages GROUP BY state"))


def soak(site: Path, daemon: str, count: int) -> None:
    print("| Packages | Time each | Processor time each | Memory | Open files |\n" + "| --- " * 5 + "|")
    for start in range(0, count, BATCH):
        end = min(start + BATCH, count)
        made = [deposits.small_files(site.parent / f"deposit-{n}", 2, seed=n) for n in range(start, end)]
        started, used = time.monotonic(), processor_seconds(family(daemon))
        for deposit in made:
            deposit.rename(site / "watched/receiveUnattended" / deposit.name)
        while (now := states(site)).get("completed", 0) < end:
            if now.get("failed"):
                sys.exit(f"Packages failed: {now}")
            time.sleep(1)
        pids, seconds = family(daemon), time.monotonic() - started
        each = [f"{1000 * spent / len(made):.0f} ms" for spent in (seconds, processor_seconds(pids) - used)]
        files = sum(len(os.listdir(f"/proc/{pid}/fd")) for pid in pids)
        print(f"| {end:,} | {' | '.join(each)} | {resident_kib(daemon) / 1000:.0f} MB | {files} |", flush=True)
    catalog = open_catalog(Site.open(site))
    while search.unindexed(catalog):  # Indexing trails the store by up to half a minute, and is work too.
        time.sleep(1)
    used = processor_seconds(family(daemon))
    time.sleep(60)
    print(f"Idle, with its workers: {(processor_seconds(family(daemon)) - used) / 60:.2%} of a core.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        root = new_site(Path(scratch), "web: {port: 0}")
        quiet = subprocess.DEVNULL
        with subprocess.Popen([MUNIMENT, "--site", root, "serve"], stdout=quiet, stderr=quiet) as process:
            try:
                soak(root, str(process.pid), int(sys.argv[1]) if sys.argv[1:] else 5000)
            finally:
                process.terminate()
