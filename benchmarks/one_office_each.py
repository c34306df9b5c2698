"""One `soffice` process for each file, which makes a PDF alone, on all cores: `one_office_each.py DEPOSIT SCRATCH`."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path


def convert(source: Path, scratch: Path) -> None:
    profile = f"-env:UserInstallation={(scratch / f'profile-{threading.get_ident()}').as_uri()}"
    subprocess.run(["soffice", profile, "--headless", "--convert-to", "pdf", "--outdir", scratch, source], check=True)
    if not (scratch / f"{source.stem}.pdf").exists():
        sys.exit(f"{source} was not converted.")


if __name__ == "__main__":
    deposit, target = map(Path, sys.argv[1:])
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as threads:
        list(threads.map(lambda file: convert(file, target), sorted(deposit.iterdir())))
