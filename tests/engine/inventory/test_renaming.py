"""What follows from giving files other names at a gate."""

import struct
import sys
import zipfile
from pathlib import Path

import pytest

from tests.support import outputs
from tests.support.deposits import inventory, warned
from tests.support.site import make_tree
from tests.support.standard_workflow import GATES, approve_until, folder_at, listed

pytestmark = pytest.mark.slow

TABLE = "year,births\n1921,4\n1922,7\n"
# These bytes fit the signatures of two formats, so the extension decides whether they are a TGA picture.
TGA = struct.pack("<BBBHHBHHHHBB", 1, 0, 2, 0, 0, 0, 3, 3, 8, 8, 24, 0) + b"x" + bytes(range(192))
NO_FORMAT = b"\0\1\2" * 50


def premis_of(package, path):
    file = listed(package)[path]
    return outputs.mets(package).find(f"{{*}}amdSec[@ID='{file.get('ADMID')}']")


def test_a_renamed_file_gets_the_format_of_its_new_name_and_a_moved_one_is_not_examined_again(site):
    package, folder = folder_at(site, {"objects/table.txt": TABLE, "objects/box/letter.txt": "Dear A\n"}, GATES[1])
    (folder / "objects/table.txt").rename(folder / "objects/table.csv")
    (folder / "objects/box").rename(folder / "objects/crate")
    package = approve_until(site, package)

    assert premis_of(package, "objects/table.csv").findtext(".//{*}formatRegistryKey") == "x-fmt/18"
    assert listed(package)["objects/table.csv"].get("MIMETYPE") == "text/csv"
    with zipfile.ZipFile(package["seda"][0]) as sip:
        assert b"<FormatId>x-fmt/18</FormatId>" in sip.read("manifest.xml")
    identified = sorted(name for name, _, _ in outputs.events(package, "format identification") if "objects" in name)
    assert identified == ["objects/box/letter.txt", "objects/table.txt", "objects/table.txt"]


def test_technical_metadata_warnings_and_copies_follow_the_new_format(site):
    renamings = {"found.xyz9": "found.tga", "lost.tga": "lost.xyz9", "noise.mp3": "noise.xyz9", "plan.xyz9": "plan.bak"}
    contents = (TGA, TGA + b"\0", NO_FORMAT, NO_FORMAT * 2)
    package, folder = folder_at(site, dict(zip(renamings, contents, strict=True)), GATES[2])
    assert warned(package, "plan.xyz9", "not identified")
    assert warned(package, "noise.mp3", "technical metadata")
    for old, new in renamings.items():
        (folder / "objects" / old).rename(folder / "objects" / new)
    package = approve_until(site, package)

    assert outputs.faults(package) == []
    assert premis_of(package, "objects/found.tga").find(".//{*}technicalMetadata") is not None
    assert premis_of(package, "objects/lost.xyz9").find(".//{*}technicalMetadata") is None
    (copy,) = listed(package, "preservation").values()
    assert copy.get("GROUPID") == listed(package)["objects/found.tga"].get("GROUPID")
    assert warned(package, "plan.") == []
    assert warned(package, "noise.xyz9") == warned(package, "noise.xyz9", "not identified") != []


def test_a_copy_is_kept_when_its_renamed_original_keeps_its_format(site):
    package, folder = folder_at(site, {"objects/old.tga": TGA}, GATES[2])
    (folder / "objects/old.tga").rename(folder / "objects/new.tga")
    package = approve_until(site, package)

    (copy,) = (entry for entry in inventory(package) if entry["use"] == "preservation")
    assert copy["path"].startswith("objects/new-") and copy["original_path"].startswith("objects/old-")


def lines_run_by_renaming(site, deposit, count):
    """How many lines of Muniment run to take in a renamed folder of this many identical files."""
    make_tree(deposit, {f"objects/box/{number}/same.txt": "same" for number in range(count)})
    package = site.ingest(deposit, "--workflow", "gated")
    Path(package["path"], "objects/box").rename(Path(package["path"], "objects/crate"))
    lines, earlier = 0, sys.gettrace()

    def count_lines(frame, event, argument):
        nonlocal lines
        lines += event == "line"
        return count_lines if frame.f_globals.get("__name__", "").startswith("pipeline.") else None

    sys.settrace(count_lines)
    try:
        site.run("approve", package["id"])
    finally:
        sys.settrace(earlier)
    moves = [line for line in site.status(package["id"])["changes"] if "was moved" in line]
    assert len(moves) == count and all(line.split("/")[2] == line.split("/")[5] for line in moves)
    return lines


def test_renaming_a_folder_of_identical_files_does_linear_work(site, tmp_path):
    steps = "[assign-identities, {id: first, run: gate}, {id: second, run: gate}]"
    (site.root / "workflows/gated.yml").write_text(f"name: gated\nsteps: {steps}")
    _, few, more, most = (lines_run_by_renaming(site, tmp_path / f"of-{n}", n) for n in (1, 50, 100, 400))

    assert (most - more) / 300 < 1.1 * (more - few) / 50
