"""A rebuild that finds no good copy of a package."""

from pathlib import Path

import pytest

from pipeline.catalog.copies import copies_of
from pipeline.catalog.database import open_catalog
from pipeline.site import Site
from tests.support.dashboard import serving
from tests.support.trees import flip, lose_catalog, snapshot, truncate

pytestmark = pytest.mark.slow


def states(site, package_id):
    catalog = open_catalog(Site.open(site.root))
    found = {copy.target: copy.state for copy in copies_of(catalog, package_id)}
    catalog.dispose()
    return found


def assert_no_advice_to_rebuild(site):
    assert "ok       catalog" in site.run("doctor").out
    audit = site.run("audit", "--json")
    assert (audit.status, audit.json["uncatalogued"], audit.json["verified"]) == (1, [], 0)
    said = site.run("audit").out
    assert said and "--repair" not in said


@pytest.mark.parametrize("in_store", ["a file", "a file of a folder", "the METS", "cut short", "gone"])
def test_it_is_entered_as_damaged_and_gives_its_whole_files(site, letters, far, tmp_path, in_store):
    site.configure(store={"format": "folder" if "folder" in in_store else "zip"})
    package = site.ingest(letters)
    aip, replica = Path(package["aip"]), far.file(f"letters-{package['id']}.zip")
    flip(replica, b"Dear A")
    if in_store == "gone":
        aip.unlink()
    elif in_store == "cut short":
        truncate(aip)
    elif in_store == "the METS":
        flip(aip, b"<mets:amdSec")
    else:
        flip(aip / "data/objects/a.txt" if aip.is_dir() else aip, b"Dear A")
    lose_catalog(site)

    for _ in range(2):
        result = site.run("rebuild")
        assert result.status == 1 and f"muniment get {package['id']}" in result.out
    assert states(site, package["id"]) == {"store": "missing" if in_store == "gone" else "damaged", "far": "damaged"}
    assert (site.root / "var/logs/muniment.log").read_text().count("Found by the command rebuild") == 1
    assert_no_advice_to_rebuild(site)
    assert site.run("get", "letters", tmp_path / "saved.txt", "--file", "b/c.txt").status == 0
    assert (tmp_path / "saved.txt").read_text() == "Dear C"
    assert site.run("get", "letters", tmp_path / "whole.zip").status != 0

    before = snapshot(site.root / "store"), snapshot(replica.parent)
    for command in (("audit", "--repair"), ("replicas", "sync"), ("replicas", "push", "letters")):
        assert site.run(*command).status != 0
    assert (snapshot(site.root / "store"), snapshot(replica.parent)) == before


def test_one_with_no_inventory_is_entered_by_its_name_until_a_good_copy_is_put_back(site, letters):
    package = site.ingest(letters)
    before, good = site.status("letters"), (aip := Path(package["aip"])).read_bytes()
    truncate(aip)
    lose_catalog(site)

    assert site.run("rebuild").status == 1
    assert "its files are not known" in site.run("status", "letters").out
    assert_no_advice_to_rebuild(site)
    with serving(site) as served:
        assert "damaged" in served.person().get(f"/packages/{package['id']}").text
        assert served.person().get(f"/packages/{package['id']}/aip").status_code == 503
    aip.write_bytes(good)
    assert site.run("rebuild").status == 0
    assert site.status("letters") | {"step": ""} == before | {"step": ""}
    assert site.run("audit", "--json").json["verified"] == 1


def test_one_that_a_backup_has_in_flight_gives_its_whole_files_too(site, letters, tmp_path):
    (hold := site.root / "var/control/store-aip.inhibit").touch()
    site.ingest(letters)
    site.run("backup", tmp_path / "backup")
    hold.unlink()
    site.serve_until_idle()
    flip(Path(site.status("letters")["aip"]), b"Dear A")
    lose_catalog(site)
    site.run("import-catalog", tmp_path / "backup/catalog.db")

    assert site.run("rebuild").status == 1
    assert_no_advice_to_rebuild(site)
    assert site.run("get", "letters", tmp_path / "saved.txt", "--file", "b/c.txt").status == 0


def test_one_that_still_has_its_working_copy_is_stored_anew(site, letters, far):
    (hold := site.root / "var/control/replicate.inhibit").touch()
    flip(Path(site.ingest(letters)["aip"]), b"Dear A")
    lose_catalog(site)
    site.run("rebuild")
    hold.unlink()
    site.serve_until_idle()
    assert site.run("audit", "--json").json["verified"] == 2
