"""Makes this release's upgrade fixture: `python -m tests.compatibility.make_site`.

It is a tar, since git keeps no empty folders and no dates. That of an earlier release is never made again.
"""

import gzip
import io
import os
import socket
import sqlite3
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from contextlib import closing
from pathlib import Path

from pipeline.base.version import __version__
from tests.support.needs import REPOSITORY
from tests.support.site import COMMAND, TestSite, make_tree

SITES = Path(__file__).with_name("sites")
DEPOSIT = {
    "letter.txt": "Dear reader,\n",
    "été 1923/notes?.txt": "A name that is changed on the way in.\n",
    "empty": None,
}
DATE = 1_000_000_000


def unpack_site(fixture, folder):
    with tarfile.open(fixture) as archive:
        archive.extractall(folder, **({"filter": "tar"} if hasattr(tarfile, "tar_filter") else {}))
    return TestSite(folder / "site")


def make_deposit(folder):
    for path in make_tree(folder, DEPOSIT).rglob("*"):
        os.utime(path, (DATE, DATE))
    return folder


def make_site(folder):
    site = TestSite.create(folder / "site")

    def run(*arguments):
        # In processes of their own, so that nothing holds the catalog open afterwards.
        command = [*COMMAND, "--site", site.root, *arguments]
        subprocess.run(command, env=os.environ | {"SUDO_USER": "archivist"}, capture_output=True)

    run("ingest", make_deposit(folder / "stored"))
    run("ingest", make_deposit(folder / "waiting"), "--workflow", "standard")
    for _ in ("the first gate", "quarantine"):
        run("approve", "waiting")
        run("serve", "--until-idle")
    states = {package["name"]: (package["state"], package["step"]) for package in site.status()}
    assert states["stored"][0] == "completed" and states["waiting"] == ("waiting", "appraise-for-preservation"), states
    return site


def contents(data):
    yield data
    if zipfile.is_zipfile(io.BytesIO(data)):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            yield from map(archive.read, archive.namelist())


def pack(root, private):
    """Without the site's own logs. Refuses a file that holds one of the `private` texts."""
    with closing(sqlite3.connect(root / "var/catalog.db")) as catalog:
        catalog.execute("VACUUM INTO ?", [str(root.parent / "catalog.db")])  # Leaves out what was deleted.
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for path in sorted(root.rglob("*")):
            name = str(path.relative_to(root))
            if name.startswith(("var/logs/", "var/catalog.db-")) or path.suffix == ".lock":
                continue
            source = root.parent / "catalog.db" if name == "var/catalog.db" else path
            data = source.read_bytes() if source.is_file() else b""
            if name.endswith(".summary.txt"):  # It tells an approver which command to type. Nothing reads it back.
                data = data.replace(bytes(root), b"SITE")
            if found := [text for text in private for part in contents(data) if text.encode() in part]:
                sys.exit(f"{name} holds '{found[0]}', which is this machine's.")
            member = archive.gettarinfo(source, f"site/{name}")
            member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return gzip.compress(packed.getvalue(), mtime=0)


if __name__ == "__main__":
    fixture = SITES / f"{__version__}.tar.gz"
    if fixture.exists():
        sys.exit(f"{fixture} exists. Delete it first, but only if {__version__} was never released.")
    with tempfile.TemporaryDirectory() as scratch:
        private = [scratch, str(REPOSITORY), sys.prefix, f"{Path.home()}/", socket.gethostname()]
        fixture.write_bytes(pack(make_site(Path(scratch)).root, private))
    print(fixture)
