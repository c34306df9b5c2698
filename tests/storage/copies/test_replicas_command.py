"""`muniment replicas`, and handles."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.formats.metadata.handle import find_handle, handle_url, parse_handle
from tests.support.site import make_tree
from tests.support.trees import flip, truncate


def states(site, *arguments):
    result = site.run("replicas", *arguments, "--json")
    return result.status, [(r["name"], r["state"]) for holdings in result.json for r in holdings["replicas"]]


def with_handle(folder, handle, text):
    return make_tree(folder, {"a.txt": text, "metadata/metadata.csv": f"filename,dc.identifier\nobjects,{handle}\n"})


@pytest.mark.slow
def test_a_new_target_is_filled_oldest_first_and_what_is_deleted_there_is_noticed(site, place, tmp_path):
    aips = [Path(site.ingest(make_tree(tmp_path / name, {"a.txt": name}))["aip"]) for name in ("z", "a")]
    site.configure(replicas={"far": place.settings})
    assert states(site, "missing") == (1, [("z", "never sent"), ("a", "never sent")])
    assert states(site, "sync", "--max", "1") == (0, [("z", "sent")])
    assert states(site, "sync") == (0, [("a", "sent")])
    assert states(site, "missing") == (0, [])
    place.remove(aips[0].name)
    assert states(site, "missing") == (1, [("z", "missing")])
    assert [item["key"] for item in site.run("replicas", "ls", "far", "--json").json] == [aips[1].name]
    assert states(site, "sync") == (0, [("z", "sent")])
    assert place.read(aips[0].name) == aips[0].read_bytes()


@pytest.mark.slow
def test_push_sends_only_what_is_not_good_unless_forced(site, letters, far):
    aip = Path(site.ingest(letters)["aip"])
    first = far.file(aip.name).stat().st_ino
    assert states(site, "push", "letters") == (0, [("letters", "verified")])
    assert states(site, "push", "letters", "--force") == (0, [("letters", "sent")])
    assert far.file(aip.name).stat().st_ino != first
    assert far.keys() == [aip.name]
    flip(far.file(aip.name))
    assert states(site, "push", "letters") == (0, [("letters", "sent")])
    assert far.read(aip.name) == (good := aip.read_bytes())
    flip(aip)
    assert states(site, "push", "letters", "--force") == (1, [("letters", "failed")])
    assert far.read(aip.name) == good


@pytest.mark.slow
def test_a_target_that_is_down_does_not_stop_the_others(site, letters, far, irods):
    irods.configure(site)
    aip = Path(site.ingest(letters)["aip"])
    irods.stop()
    truncate(far.file(aip.name))
    assert states(site, "sync") == (3, [("letters", "sent")])
    assert "irods could not be asked" in site.run("replicas", "list").out
    assert "Did you mean 'far'?" in site.run("replicas", "ls", "fra").err


@pytest.mark.slow
def test_a_handle_names_the_replica_and_a_second_deposit_is_its_next_version(site, zone, tmp_path):
    site.configure(
        replicas={"eudat": zone.settings | {"sender": "https://repo.example.org", "ack_email": "a@example.org"}}
    )
    first = site.ingest(with_handle(tmp_path / "first", "hdl:11858/00-AB", "1"))
    second = site.ingest(with_handle(tmp_path / "second", "https://hdl.handle.net/11858/00-AB", "2"))
    assert {key: zone.read(key) for key in zone.keys()} == {
        "11858_00-AB.zip": Path(first["aip"]).read_bytes(),
        "11858_00-AB_v2.zip": Path(second["aip"]).read_bytes(),
    }
    for key, time in (("11858_00-AB.zip", "2026-02-01.10:00:00"), ("11858_00-AB_v2.zip", "2026-01-01.10:00:00")):
        avus = zone.session.data_objects.get(f"{zone.root}/{key}").metadata
        found = [avus[name].value for name in ("EUDAT_ROR", "OTHER_From", "OTHER_AckEmail")]
        assert found == ["http://hdl.handle.net/11858/00-AB", "https://repo.example.org", "a@example.org"]
        avus.set("INFO_TimeOfDataUpload", time)
        avus.set("ADMIN_Status", "Archive_ok")
    assert states(site, "list") == (0, [("second", "verified"), ("first", "verified")])
    assert site.run("replicas", "list").out.count("Archive_ok") == 2
    assert states(site, "push", "11858/00-ab", "--force") == (0, [("second", "sent")])
    assert "No stored package has the handle" in site.run("replicas", "push", "11858/none").err


@pytest.mark.slow
def test_what_someone_else_stored_under_the_handle_stays(site, place, tmp_path):
    site.configure(replicas={"far": place.settings})
    place.write("11858_1.zip", b"theirs")
    package = site.ingest(with_handle(tmp_path / "d", "11858/1", "1"))
    assert sorted(place.keys()) == [f"11858_1-{package['id']}.zip", "11858_1.zip"]
    assert place.read("11858_1.zip") == b"theirs"


@pytest.mark.parametrize(
    ("name", "value", "handle"),
    [
        ("dc.identifier", " HDL: 1721.1/5 ", "1721.1/5"),
        ("dc.identifier", "http://hdl.handle.net/11234/1-2%233/?locatt=x", "11234/1-2#3"),
        ("External-Identifier", "20.500.12345/a/b", "20.500.12345/a/b"),
        ("Handle", "2027/x", "2027/x"),
        ("dc.identifier", "2019/45", None),
        ("dc.identifier", "10.1000/182", None),
        ("dc.relation", "hdl:11858/1", None),
    ],
)
def test_what_counts_as_a_handle(name, value, handle):
    assert find_handle([(name, value)]) == handle


@given(st.text(st.characters(categories=("L", "N", "P", "S")), min_size=1).filter(lambda text: text[-1] != "/"))
def test_a_handle_survives_its_url(suffix):
    assert parse_handle(handle_url(f"11858/{suffix}")) == f"11858/{suffix}"
