"""Taking a package through the standard workflow, stop by stop."""

import struct
from pathlib import Path

from tests.support import outputs
from tests.support.site import make_tree

GATES = ("appraise-for-submission", "appraise-for-preservation", "approve-normalization")
LETTERS = {"objects/a.txt": "Dear A\n", "objects/1921/b.txt": "Dear B\n", "objects/c.txt": "Dear C\n"}


def bitmap(shade=90, side=8):
    pixels = bytes([shade]) * 3 * side * side
    header = struct.pack("<IiiHHIIiiII", 40, side, side, 1, 24, 0, len(pixels), 2835, 2835, 0, 0)
    return b"BM" + struct.pack("<IHHI", 54 + len(pixels), 0, 0, 54) + header + pixels


def deposit(site, files, name="letters"):
    return make_tree(site.root.parent / "deposits" / name, files)


def straight_through(site, files, name="letters"):
    return site.ingest(deposit(site, files, name), "--workflow", "standard", "--approve-all")


def start(site, files, name="letters"):
    return site.ingest(deposit(site, files, name), "--workflow", "standard")


def approve_until(site, package, step=None):
    """Approve each stop before `step`, or all of them."""
    while package["state"] == "waiting" and package["step"] != step and package["step"] in (*GATES, "quarantine"):
        result = site.run("approve", package["id"])
        assert result.status in (0, 1), result.err
        package = site.status(package["id"])
    assert step in (None, package["step"]), package
    return package


def folder_at(site, files, step):
    package = approve_until(site, start(site, files), step)
    return package, Path(package["path"])


def listed(package, use="original"):
    """The METS file elements of a group, by path."""
    files = outputs.mets(package).iterfind(f"{{*}}fileSec/{{*}}fileGrp[@USE='{use}']/{{*}}file")
    return {file[0].get("{http://www.w3.org/1999/xlink}href"): file for file in files}


def backups(site):
    return sorted((site.root / "var/backups").iterdir())
