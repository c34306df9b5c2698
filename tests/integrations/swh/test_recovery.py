"""A new site that has nothing but VITAM."""

import shutil
from pathlib import Path

import pytest

from pipeline.integrations.vitam import search
from tests.integrations.swh.making import git
from tests.support.site import free_port, make_tree
from tests.support.vitam_archive import guid

pytestmark = pytest.mark.slow
PACK, INDEX = "BinaryMaster_1", "TextContent_1"


@pytest.fixture
def site(site, lost):
    site.configure(vitam=lost.vitam.settings())
    return site


def damage(file):
    data = file.read_bytes()
    file.write_bytes(data[:20] + bytes([data[20] ^ 1]) + data[21:])
    return data


def test_with_site_store_and_replicas_gone_a_repository_is_restored_from_vitam(site, lost, tmp_path, monkeypatch):
    lost.vitam.window = 2
    monkeypatch.setattr(search, "PAGE", 2)
    rebuilt = site.run("rebuild")
    assert rebuilt.status == 0 and f"VITAM holds {len(lost.packs)} packs" in rebuilt.out and len(lost.packs) > 2
    assert ("object", "BinaryMaster") not in lost.vitam.requests

    assert site.run("swh", "list", "snapshot").out == lost.snapshot + "\n"
    assert site.run("swh", "restore", lost.snapshot, back := tmp_path / "back").status == 0
    assert git(back, "fsck", "--strict", "--full") == git(back, "status", "--porcelain") == b""
    assert git(back, "show-ref", "--head", "-d") == git(lost.source, "show-ref", "--head", "-d")
    assert lost.vitam.requests.count(("object", "BinaryMaster")) == len(lost.packs) - 1
    assert site.run("swh", "get", lost.blob).out == "int a;\n"
    assert "withdrawn" in site.run("swh", "get", lost.withdrawn).err

    lost.vitam.requests.clear()
    again = site.run("rebuild")
    assert again.status == 0 and "gained 0 objects" in again.out
    assert {name for name, _ in lost.vitam.requests} == {"units"}
    assert "Packed 0 objects" in site.run("swh", "pack", "--git", lost.source).out


def test_the_packs_are_brought_home_audited_and_not_sent_again(site, lost):
    site.configure(catalog={"url": None})
    assert "swh recover" in site.run("swh", "get", lost.blob).err
    assert site.run("swh", "recover").status == 0
    audited = site.run("audit")
    assert audited.status == 0 and f"were not checked: {len(lost.packs)}." in audited.out

    assert site.run("swh", "add", "--from-vitam").status == 0
    assert sorted(package["name"] for package in site.status()) == sorted(unit.title for unit in lost.packs)
    assert site.run("audit", "--json").json["verified"] == len(lost.packs)
    assert ("ingest", None) not in lost.vitam.requests
    assert "VITAM" not in site.run("audit").out
    lost.vitam.requests.clear()
    assert site.run("swh", "get", lost.blob).out == "int a;\n"
    shutil.rmtree(site.root / "var")
    assert site.run("rebuild").status == 0
    assert {name for name, _ in lost.vitam.requests} == {"units"}
    lost.vitam.denied = {"units:read"}
    refused = site.run("rebuild")
    assert refused.status == 0 and "Note: VITAM could not be searched" in refused.out

    for package in site.status():
        Path(package["aip"]).unlink()
    assert site.run("swh", "get", lost.blob).out == "int a;\n"


def test_a_pack_that_was_sent_twice_counts_once_and_either_copy_serves(site, lost):
    sip = lost.vitam.operations[lost.unit.operation].sip
    assert lost.vitam.archive.ingest(guid("aeea"), sip, blank=False)[0] == "OK"
    rebuilt = site.run("rebuild")
    assert rebuilt.status == 0 and f"{len(lost.packs)} packs, in {len(lost.packs) + 1} units" in rebuilt.out

    for twin in (unit for unit in lost.vitam.archive.units.values() if unit.title == lost.unit.title):
        whole = damage(twin.objects[PACK])
        assert site.run("swh", "get", lost.blob).out == "int a;\n"
        twin.objects[PACK].write_bytes(whole)


@pytest.mark.parametrize("fault", ["damaged", "lost by the offer", "not listed"])
def test_a_bad_index_is_named_and_its_pack_is_read_instead(site, lost, fault):
    if fault == "damaged":
        damage(lost.unit.objects[INDEX])
    elif fault == "lost by the offer":
        lost.unit.objects[INDEX].unlink()
    else:
        del lost.unit.digests[INDEX]

    for _ in range(2):
        rebuilt = site.run("rebuild", "--json")
        (problem,) = rebuilt.json["problems"]
        assert rebuilt.status == 1 and lost.unit.title in problem and lost.unit.id in problem
    assert site.run("swh", "get", lost.blob).out == "int a;\n"


def test_a_damaged_pack_is_named_by_whoever_meets_it_until_it_is_mended(site, lost, tmp_path):
    whole = damage(lost.unit.objects[PACK])
    assert site.run("rebuild").status == 0

    refused = site.run("swh", "get", lost.blob)
    assert (refused.status, refused.out) == (1, "") and lost.unit.title in refused.err and "damaged" in refused.err
    for command in (["rebuild"], ["swh", "restore", lost.snapshot, tmp_path / "back"], ["swh", "add", "--from-vitam"]):
        result = site.run(*command)
        assert result.status == 1 and lost.unit.title in result.out + result.err
    lost.unit.objects[PACK].write_bytes(whole)
    assert site.run("rebuild").status == 0
    assert site.run("swh", "get", lost.blob).out == "int a;\n"


def test_a_missing_pack_is_named_though_its_index_is_there(site, lost):
    del lost.unit.digests[PACK], lost.unit.objects[PACK]
    rebuilt = site.run("rebuild")
    assert rebuilt.status == 1 and f"{lost.unit.id} in VITAM): Its pack is missing" in rebuilt.out


@pytest.mark.parametrize("way_on", ["given up", "handed over"])
def test_an_unread_pack_may_hold_a_tombstone_so_nothing_is_given_until_a_person_acts(site, lost, tmp_path, way_on):
    damage(lost.last.objects[INDEX])
    (tmp_path / "saved").write_bytes(damage(lost.last.objects[PACK]))
    assert site.run("rebuild").status == 1
    refused = site.run("swh", "get", lost.blob)
    assert (refused.status, refused.out) == (1, "") and lost.last.title in refused.err

    if way_on == "given up":
        assert site.run("swh", "recover", "--give-up", lost.unit.title).status == 2
        assert site.run("swh", "recover", "--give-up", lost.last.title).status == 0
    else:
        assert site.run("swh", "add", tmp_path / "saved").status == 0
        assert "withdrawn" in site.run("swh", "get", lost.withdrawn).err
    assert site.run("swh", "get", lost.blob).out == "int a;\n"
    again = site.run("rebuild")
    assert again.status == 0 and ("was given up" in again.out) == (way_on == "given up")


def test_rebuild_says_so_when_it_could_not_ask_or_found_nothing(site, lost):
    def said(status):
        result = site.run("rebuild")
        assert result.status == status, result.out
        return result.out

    site.configure(vitam={"url": f"https://127.0.0.1:{free_port()}"})
    assert "does not answer" in said(3)
    site.configure(vitam={"url": lost.vitam.url, "access_contract": None})
    assert "vitam.access_contract" in said(3)
    site.configure(vitam=lost.vitam.settings())
    lost.vitam.denied = {"units:read"}
    assert "units:read" in said(3)
    lost.vitam.denied, units, lost.vitam.archive.units = set(), lost.vitam.archive.units, {}
    assert "VITAM shows no pack" in said(1)
    lost.vitam.archive.units, lost.vitam.denied = units, {"units:id:objects:read:json"}
    assert "units:id:objects:read:json" in said(3)
    lost.vitam.denied, lost.vitam.on_tape = set(), True
    assert "on tape" in said(3)
    assert site.run("swh", "get", lost.blob).status == 1
    lost.vitam.on_tape = False
    said(0)
    del units[lost.unit.id]
    assert lost.unit.title in said(1)


def test_a_site_without_packs_asks_vitam_nothing(site, lost, tmp_path):
    site.configure(vitam={"url": None})
    assert "No package was found" in site.run("rebuild").out
    assert site.ingest(make_tree(tmp_path / "letters", {"a.txt": b"A"}))["state"] == "completed"
    site.configure(vitam=lost.vitam.settings())

    rebuilt = site.run("rebuild", "--json")
    assert (rebuilt.status, rebuilt.json["notes"], lost.vitam.requests) == (0, [], [])
