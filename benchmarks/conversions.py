"""The bare conversions that `standard` asks of each image, on all cores: `conversions.py DEPOSIT SCRATCH`."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyvips


def convert(source: Path, scratch: Path) -> None:
    pyvips.Image.new_from_file(str(source), access="sequential").tiffsave(str(scratch / f"{source.stem}.tif"))
    pyvips.Image.new_from_file(str(source), access="sequential").jpegsave(str(scratch / f"{source.stem}.jpg"), Q=85)
    pyvips.Image.thumbnail(str(source), 100).jpegsave(str(scratch / f"{source.stem}-small.jpg"))


if __name__ == "__main__":
    deposit, target = map(Path, sys.argv[1:])
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as threads:
        list(threads.map(lambda image: convert(image, target), sorted(deposit.iterdir())))
