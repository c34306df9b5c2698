"""No date, name or number that comes with a file crashes a step, on either kind of catalog."""

import io
import os
import re
import stat
import struct
import tarfile
import tempfile
import zipfile
from pathlib import Path

import pytest

from pipeline.catalog import browsing, files, search
from pipeline.catalog.database import open_catalog
from pipeline.operations.indexing_job import catch_up
from pipeline.site import Site
from tests.support.containers import lone
from tests.support.deposits import inventory, tarred, warned
from tests.support.needs import lacking
from tests.support.outputs import faults, mets, objects
from tests.support.site import make_tree

pytestmark = pytest.mark.slow

YEAR_2300, YEAR_1650 = 10_413_792_000, -10_098_172_800
EXACT = YEAR_2300 * 10**9 + 123_456_789


@pytest.fixture(params=["sqlite", "postgresql"])
def any_site(request, site):
    if request.param == "postgresql":
        site.configure(catalog={"url": request.getfixturevalue("postgresql").new_database()})
    return site


@pytest.fixture
def far_dated(tmp_path):
    deposit = make_tree(tmp_path / "far", {"sub/a.txt": "words"})
    for path in (deposit / "sub/a.txt", deposit / "sub"):
        os.utime(path, ns=(EXACT, EXACT))
    if (deposit / "sub").stat().st_mtime_ns != EXACT:
        lacking("this file system cannot hold the year 2300")
    return deposit


def dates(package):
    """As the METS states them, by file name."""
    sections = mets(package).iterfind("{*}amdSec")
    stated = {s.findtext(".//{*}originalName"): s.findtext(".//{*}dateCreatedByApplication") for s in sections}
    return {re.split("[/%]", name)[-1]: date for name, date in stated.items() if date}


def test_a_file_dated_2300_keeps_its_date_throughout(any_site, far_dated, tmp_path):
    package = any_site.ingest(far_dated)
    assert faults(package, far_dated) == [] and not warned(package, "a.txt")
    assert dates(package)["a.txt"] == "2300-01-01T00:00:00Z"
    (entry,) = (entry for entry in inventory(package) if entry["path"] == "objects/sub/a.txt")
    assert entry["mtime_ns"] == EXACT and EXACT not in entry["facts"].values()
    any_site.configure(catalog={"url": "sqlite:///var/rebuilt.db"})
    assert any_site.run("rebuild").status == 0
    assert any_site.run("get", package["id"], tmp_path / "back", "--originals").status == 0
    assert (tmp_path / "back/sub/a.txt").stat().st_mtime_ns == EXACT
    site = Site.open(any_site.root)
    catalog = open_catalog(site)
    catch_up(site, catalog)
    assert search.find(catalog, "sub").total == 1
    for found in (files.load_files(catalog, package["id"]), browsing.numbered(catalog, package["id"], range(100))):
        assert [file.mtime_ns for file in found if file.name in ("sub", "a.txt")] == [EXACT, EXACT]


def test_a_far_date_is_not_taken_for_a_change_at_a_gate(site, far_dated):
    site.edit_workflow("duration: 1m", "duration: 0", "standard.yml")
    package = site.ingest(far_dated, "--workflow", "standard", "--approve-all")
    assert not warned(package, "a.txt") and dates(package)["a.txt"] == "2300-01-01T00:00:00Z"


def test_odd_values_in_a_tar(any_site, tmp_path):
    def link(target):
        return {"type": tarfile.SYMTYPE, "pax_headers": {"linkpath": target}}

    stated = {"late": YEAR_2300, "early": YEAR_1650, "vast": 10**30, "endless": "inf", "none": "nan"}
    entries = {name: {"pax_headers": {"mtime": str(seconds)}} for name, seconds in stated.items()}
    entries |= {f"{name}-folder": entries[name] | {"type": tarfile.DIRTYPE} for name in stated}
    entries |= {"nul": {"pax_headers": {"path": "n\0l\x1b\udce9", "uid": "9" * 40}}}
    entries |= {"to-nul": link("a\0b"), "to-nothing": {"type": tarfile.SYMTYPE}, "to-far": link("x" * 9000)}
    package = any_site.ingest(lone(tmp_path, "odd.tar", tarred(entries)))
    assert faults(package) == [] and len(objects(package)) == 6
    assert (dates(package)["late"], dates(package)["early"]) == ("2300-01-01T00:00:00Z", "1650-01-01T00:00:00Z")
    assert all(warned(package, f"{name}: ", "cannot be true") for name in ("vast", "endless", "none"))
    assert any_site.run("get", package["id"], tmp_path / "back", "--originals").status == 0
    assert (tmp_path / "back/early").stat().st_mtime == YEAR_1650 or warned(package, "early", "1650-01-01")


def test_odd_values_in_a_zip_and_a_7z(site, tmp_path):
    import py7zr
    from py7zr.helpers import ArchiveTimestamp

    ticks = {"late": (YEAR_2300 + 11_644_473_600) * 10**7, "early": 1, "vast": 2**64 - 1}
    with zipfile.ZipFile(zipped := io.BytesIO(), "w") as archive:
        for name, value in ticks.items():
            entry = zipfile.ZipInfo(name)
            entry.extra = struct.pack("<HHIHHQQQ", 0x000A, 32, 0, 1, 24, value, 0, 0)
            archive.writestr(entry, name)
        entry = zipfile.ZipInfo("long-link")
        entry.external_attr = (stat.S_IFLNK | 0o777) << 16
        archive.writestr(entry, "x" * 5000)
    with py7zr.SevenZipFile(seven := io.BytesIO(), "w") as archive:
        for name, value in ticks.items():
            archive.writestr(name, name)
            archive.header.files_info.files[-1]["lastwritetime"] = ArchiveTimestamp(value)
    for name, data in {"odd.7z": seven, "odd.zip": zipped}.items():
        package = site.ingest(lone(tmp_path, name, data.getvalue()))
        assert faults(package) == [] and warned(package, "vast", "cannot be true")
        assert (dates(package)["late"][:4], dates(package)["early"][:3]) == ("2300", "160")
    assert objects(package)["long-link"] == b"x" * 5000


def test_odd_values_inside_files_and_in_their_description(any_site, tmp_path):
    from PIL import Image, PngImagePlugin, TiffImagePlugin

    deposit = make_tree(tmp_path / os.fsdecode(b"caf\xe9\x1b"), {b"objects/n\xe9\x1b.txt": "words"})
    text = PngImagePlugin.PngInfo()
    text.add_text("Title", "a\0b\x1b")
    Image.new("L", (2, 2)).save(deposit / "objects/a.png", pnginfo=text, dpi=(10**8, 0))
    endless = TiffImagePlugin.IFDRational(1, 0)
    Image.new("L", (2, 2)).save(deposit / "objects/a.tif", tiffinfo={282: endless, 283: endless, 315: "a\0b"})
    make_tree(deposit, {"metadata/metadata.csv": f"filename,dc.title,dc.date\nobjects,a\0b\x1b\uffff,{'9' * 5000}\n"})
    any_site.edit_workflow("duration: 1m", "duration: 0", "standard.yml")
    package = any_site.ingest(deposit, "--workflow", "standard", "--approve-all")
    assert faults(package) == []
    site = Site.open(any_site.root)
    catalog = open_catalog(site)
    catch_up(site, catalog)
    assert search.find(catalog, "png").total == 1


@pytest.mark.parametrize("seconds", [10**12, -62_135_596_800], ids=["33658", "1"])
def test_a_source_dated_beyond_any_mets_is_not_given_a_false_date(site, seconds):
    if not os.access("/dev/shm", os.W_OK):
        lacking("there is no tmpfs to hold such a date")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        deposit = make_tree(Path(folder, "gift"), {"a.txt": "words"})
        os.utime(deposit / "a.txt", (seconds, seconds))
        package = site.ingest(deposit)
    assert warned(package, "a.txt", "cannot be true", str(seconds), dates(package)["a.txt"][:10])
    assert faults(package) == [] and not warned(package, "The METS has that date")
