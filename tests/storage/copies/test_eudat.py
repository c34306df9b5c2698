"""An archive that comes to Muniment with what DSpace has sent to EUDAT, and whose server adds PIDs and replicas."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from irods.meta import iRODSMeta
from irods.models import DataObject

from pipeline.catalog.copies import copies_in
from pipeline.catalog.database import open_catalog
from pipeline.site import Site
from pipeline.storage.copies.earlier_replicas import handle_of
from tests.storage.copies.test_replicas_command import states, with_handle
from tests.support.dashboard import serving
from tests.support.trees import flip, lose_catalog

ROR = "http://hdl.handle.net/11858/00-AB"


def recorded(site, target):
    """The states of the copies in a target, from the catalog alone."""
    catalog = open_catalog(Site.open(site.root))
    try:
        return [copy.state for copy in copies_in(catalog, target)]
    finally:
        catalog.dispose()


def by_dspace(zone, key, avus):
    path = zone.write(key, b"DSpace's AIP")
    for name, value in avus.items():
        zone.session.metadata.set(DataObject, path, iRODSMeta(name, value))


@pytest.fixture
def archived(site, zone, tmp_path):
    """A package whose replica has been given a PID and a second iRODS replica. Returns its AIP and a view of that."""
    site.configure(replicas={"eudat": zone.settings})
    aip, key = Path(site.ingest(with_handle(tmp_path / "corpus", "11858/00-AB", "text"))["aip"]), "11858_00-AB.zip"
    zone.session.metadata.set(DataObject, f"{zone.root}/{key}", iRODSMeta("EUDAT_PID", "11100/abc"))
    zone.session.data_objects.replicate(f"{zone.root}/{key}", zone.other_resource)

    def view():
        found = zone.session.data_objects.get(f"{zone.root}/{key}")
        replicas = [(r.number, r.status, Path(r.path).read_bytes()) for r in found.replicas]
        return found.id, {(avu.name, avu.value) for avu in found.metadata.items()}, replicas

    return aip, view, [Path(replica.path) for replica in zone.replicas(key)]


@pytest.mark.slow
def test_the_audit_sees_a_bad_second_replica_and_no_command_costs_the_pid(site, archived):
    _, view, files = archived
    before = view()
    flip(files[1])
    result = site.run("audit", "--json")
    assert (result.status, [(f["target"], f["state"]) for f in result.json["findings"]]) == (1, [("eudat", "damaged")])
    assert site.run("audit", "--repair").status == 0
    assert view() == before
    for file in files:
        flip(file)
    assert states(site, "push", "corpus") == (0, [("corpus", "sent")])
    assert view() == before
    assert states(site, "push", "corpus", "--force") == (0, [("corpus", "sent")])
    assert view() == before


@pytest.mark.slow
@pytest.mark.parametrize("bad", [0, 1])
def test_one_sound_irods_replica_is_enough_for_get_repair_and_rebuild(site, archived, tmp_path, bad):
    aip, view, files = archived
    before, good = view(), aip.read_bytes()
    flip(files[bad])
    aip.unlink()
    assert site.run("get", "corpus", tmp_path / "got.zip").status == 0
    assert (tmp_path / "got.zip").read_bytes() == good
    assert site.run("audit", "--repair").status == 0
    assert (aip.read_bytes(), view()) == (good, before)
    flip(files[bad], at=b"text")
    aip.unlink()
    lose_catalog(site)
    assert site.run("rebuild").status == 0
    assert aip.read_bytes() == good


@pytest.mark.slow
def test_ls_lists_the_home_directory_or_says_why_not(site, zone, tmp_path):
    by_dspace(zone, "11858_00-AB.zip", {"EUDAT_ROR": ROR, "EUDAT_PID": "11100/abc"})
    site.configure(replicas={"eudat": zone.settings | {"collection": f"{zone.root}/aips"}})
    ours = Path(site.ingest(with_handle(tmp_path / "corpus", "2019/45", "text"))["aip"]).name
    home = f"/{zone.settings['zone']}/home/{zone.settings['user']}"
    result = site.run("replicas", "ls", "eudat", f"{home}/", "--json")
    listed = {item["key"]: item["handle"] for item in result.json if item["key"].startswith(zone.root)}
    assert listed == {f"{zone.root}/11858_00-AB.zip": "11858/00-AB", f"{zone.root}/aips/{ours}": None}
    assert "EUDAT_PID=11100/abc" in site.run("replicas", "ls", "eudat", home).out
    for nowhere in (f"{home}/absent", "/otherZone/home/alice", f"{home}/../x"):
        result = site.run("replicas", "ls", "eudat", nowhere)
        assert result.status != 0 and "0 files" not in result.out and nowhere.strip("/") in result.err
    zone.remove(f"aips/{ours}")
    assert site.run("replicas", "ls", "eudat", home).status == 0
    assert recorded(site, "eudat") == ["missing"]


@pytest.mark.slow
def test_ls_takes_a_full_path_only_inside_a_directory_target(site, far):
    far.write("old/a.zip", b"1")
    for folder in ("old", "/old", far.root, far.root / "old"):
        assert [item["key"] for item in site.run("replicas", "ls", "far", folder, "--json").json] == ["old/a.zip"]
    result = site.run("replicas", "ls", "far", far.root.parent)
    assert result.status == 2 and "Give a folder inside the target" in result.err


@pytest.mark.slow
def test_dspaces_replicas_are_shown_and_stand_for_their_handles(site, zone, tmp_path):
    deposits = {"held": "11858/00-ab", "second version": "11858/00-AB", "refused": "11858/00-CD", "new": "11858/00-A"}
    ids = {name: site.ingest(with_handle(tmp_path / name, handle, name))["id"] for name, handle in deposits.items()}
    held = {"EUDAT_ROR": ROR, "EUDAT_PID": "11100/<b>", "ADMIN_Status": "Archive_ok"}
    by_dspace(zone, "11858_00-AB.zip", held)
    by_dspace(zone, "11858_00-CD-6451959456007568280.zip", {"EUDAT/ROR": "None", "ADMIN_Status": "ErrorChecksum"})
    by_dspace(zone, "notes.zip", {})
    site.configure(replicas={"eudat": zone.settings})

    [listed] = site.run("replicas", "list", "--json").json
    assert [(r["handle"], r["fault"]) for r in listed["earlier"]] == [
        ("11858/00-AB", None),
        ("11858/00-CD", "EUDAT reports ErrorChecksum."),
    ]
    assert listed["earlier"][0]["labels"] == held
    assert all(text in site.run("replicas", "list").out for text in ("2 earlier replicas", "11858/00-AB", "11100/<b>"))
    lacking = [(name, "never sent") for name in deposits]
    assert states(site, "missing") == (1, lacking[1:])
    assert states(site, "missing", "--ignore-earlier") == (1, lacking)
    assert [r["stands_for"] for r in site.run("replicas", "missing", "--json").json[0]["earlier"]] == [ids["held"]]

    with serving(site) as served:
        admin, viewer, api = served.person(), served.person("viewer"), "/api/v1/replication/targets/eudat"
        assert "2 earlier replicas" in viewer.get("/replication/eudat").text
        for view in ("earlier", "home"):
            page = viewer.get(f"/replication/eudat?view={view}").text
            assert "11858/00-AB" in page and "11100/&lt;b&gt;" in page
        page = viewer.get("/replication/eudat?view=missing").text
        assert "1 package held only as" in page and ids["new"] in page and ids["held"] not in page
        assert [item["handle"] for item in viewer.get(f"{api}/earlier").json()["items"]] == [
            "11858/00-AB",
            "11858/00-CD",
        ]
        assert "counts as not copied" in viewer.get("/replication").text
        assert viewer.get(f"{api}/missing").json()["total"] == 3
        assert f"{zone.root}/notes.zip" in admin.get("/replication/eudat?view=home&whole=true").text
        assert viewer.get("/replication/eudat?view=home&whole=true").status_code == 403

    assert states(site, "sync") == (0, [(name, "sent") for name in list(deposits)[1:]])
    result = site.run("replicas", "missing")
    assert result.status == 0 and "1 package held only as an earlier replica" in result.out
    assert states(site, "sync", "--ignore-earlier") == (0, [("held", "sent")])
    assert zone.read("11858_00-AB.zip") == b"DSpace's AIP"
    assert len(site.run("replicas", "list", "--json").json[0]["earlier"]) == 2


@pytest.mark.slow
def test_an_upload_of_ours_that_broke_off_is_no_earlier_replica(site, irods, tmp_path):
    site.configure(store={"format": "folder"})  # The catalog then has no checksum of the zip to know it by.
    site.ingest(with_handle(tmp_path / "corpus", "11858/00-AB", "text"))
    irods.configure(site)
    for fault in (-818000, None, None, -818000):  # At the first AVU, and then at the first of EUDAT's.
        irods.fail_next("mod_avu_metadata", fault)
    for _ in range(2):
        assert states(site, "sync") == (1, [("corpus", "failed")])
    assert states(site, "sync") == (0, [("corpus", "verified")])
    assert irods.objects()["11858_00-AB.zip"].labels["EUDAT_ROR"] == ROR


@pytest.mark.slow
def test_an_upload_of_ours_that_lacks_its_avus_is_no_earlier_replica(site, zone, tmp_path):
    aip = Path(site.ingest(with_handle(tmp_path / "corpus", "11858/00-AB", "text"))["aip"])
    zone.session.data_objects.chksum(zone.write("11858_00-AB.zip", aip.read_bytes()))
    site.configure(replicas={"eudat": zone.settings})
    assert states(site, "sync") == (0, [("corpus", "verified")])


@pytest.mark.slow
def test_neither_rebuild_nor_repair_takes_dspaces_replica_for_ours(site, zone, tmp_path):
    site.ingest(with_handle(tmp_path / "corpus", "11858/00-AB", "text"))
    by_dspace(zone, key := "11858_00-AB.zip", {"EUDAT_ROR": ROR})
    site.configure(replicas={"eudat": zone.settings})
    lose_catalog(site)
    result = site.run("rebuild")
    assert result.status == 0 and "1 zip left alone" in result.out and "damaged" not in result.out
    assert recorded(site, "eudat") == []

    zone.remove(key)
    assert states(site, "sync") == (0, [("corpus", "sent")])
    zone.remove(key)
    by_dspace(zone, key, {"EUDAT_ROR": ROR})
    result = site.run("audit", "--repair")
    assert result.status == 1 and "may be DSpace's" in result.out
    assert (zone.keys(), zone.read(key)) == ([key], b"DSpace's AIP")
    zone.session.collections.create(f"{zone.root}/dspace")
    zone.session.data_objects.move(f"{zone.root}/{key}", f"{zone.root}/dspace")
    assert states(site, "sync") == (0, [("corpus", "sent")])


@pytest.mark.parametrize(
    ("key", "labels", "handle"),
    [
        ("x.zip", {"EUDAT_ROR": ROR}, "11858/00-AB"),
        ("x.zip", {"EUDAT/ROR": "https://repo.example.org/xmlui/handle/11234/1-2?show=full"}, "11234/1-2"),
        ("x.zip", {"ROR": " hdl:1721.1/5 "}, "1721.1/5"),
        ("old/11858_00-097C-0000-0001-487A-4-6451959456007568280.zip", {}, "11858/00-097C-0000-0001-487A-4"),
        ("11234_1-2837.zip", {"EUDAT/ROR": "None"}, "11234/1-2837"),
        ("2019_45.zip", {}, None),
        ("2027_45.zip", {}, "2027/45"),
        ("11858_1.txt", {}, None),
    ],
)
def test_the_handle_of_a_replica(key, labels, handle):
    assert handle_of(key, labels, {"2027/45"}) == handle


@given(st.integers(10000, 10**9), st.from_regex(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,12}", fullmatch=True))
def test_a_handle_survives_dspaces_file_name(prefix, suffix):
    assert handle_of(f"{prefix}_{suffix}.zip", {}) == f"{prefix}/{suffix}"
