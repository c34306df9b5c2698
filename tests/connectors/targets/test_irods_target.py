"""What is special to iRODS behind the target interface: AVUs, replicas, collections, and transfers that break."""

import base64
import os
import time
from pathlib import Path

import pytest

from pipeline.connectors.targets.target import Absent, BadKey
from pipeline.errors import Unavailable
from tests.support.irods_sample import CONTENT, DATA, irods_target
from tests.support.site import wait_for


@pytest.fixture
def target(zone):
    with irods_target(zone.settings) as opened:
        yield opened


def on_stand_in(irods, **changes):
    return irods_target(irods.settings(**changes))


def test_avus_are_set_replaced_and_cut_to_what_can_be_read_back(target, source):
    target.put("a/b", source, CONTENT, {"EUDAT_ROR": "one", "long": "é" * 2000, "empty": ""})
    target.label("a/b", {"EUDAT_ROR": "two <&> 'x'"})
    target.label("a", {"state": "taken"})
    assert target.labels("a/b") == {"EUDAT_ROR": "two <&> 'x'", "long": "é" * 1300}
    assert target.labels("a") == {"state": "taken"}
    target.label("a", {"state": ""})
    assert target.labels("a") == {}
    assert target.keys()[0].checksum == f"sha2:{base64.b64encode(bytes.fromhex(CONTENT.sha256)).decode()}"


def test_an_inbox_is_listed_downloaded_and_emptied(zone, target, tmp_path):
    names = ["in_%/sub/x.txt", "in_%/it's\x01\r.txt"]
    for name in [*names, "inxy/other.txt"]:
        zone.write(name, DATA)
    zone.session.collections.create(f"{zone.root}/in_%/empty/deeper")
    listed = target.keys("in_%")
    assert [(item.key, item.size, item.ready) for item in listed] == [(name, len(DATA), True) for name in sorted(names)]
    assert abs(listed[0].modified - time.time()) < 600
    assert [item.key for item in target.folders("in_%")] == ["in_%/empty", "in_%/empty/deeper", "in_%/sub"]
    assert not target.delete_folder("in_%")
    for name in names:
        assert target.download(name, tmp_path / "got") == CONTENT
        assert (tmp_path / "got").read_bytes() == DATA
        target.delete(name)
    assert target.delete_folder("in_%")
    assert [item.key for item in (*target.folders(), *target.keys())] == ["inxy", "inxy/other.txt"]


def test_an_object_being_written_is_not_ready_and_not_called_damaged(zone, target):
    with zone.session.data_objects.open(f"{zone.root}/a", "w") as stream:
        stream.write(DATA)
        assert [item.ready for item in target.keys()] == [False]
        with pytest.raises(Unavailable, match="locked"):
            target.verify("a", CONTENT)
    assert target.verify("a", CONTENT).state == "verified"


def test_damage_that_a_forced_checksum_has_hidden_is_found(zone, target, source):
    target.put("a", source, CONTENT)
    zone.file("a").write_bytes(DATA[::-1])
    zone.session.data_objects.chksum(f"{zone.root}/a", forceChksum="")
    assert target.verify("a", CONTENT).state == "damaged"


def test_a_stale_replica_is_no_damage_but_a_rotten_second_one_is(zone, target):
    path = zone.write("a", b"old")
    zone.session.data_objects.replicate(path, zone.other_resource)
    zone.write("a", DATA, regChksum="", destRescName=zone.other_resource)
    assert (target.verify("a", CONTENT).state, target.stat("a").size) == ("verified", len(DATA))
    zone.session.data_objects.replicate(path, zone.replicas("a")[0].resource_name)
    with open(zone.replicas("a")[1].path, "r+b") as stream:
        stream.write(b"rot")
    assert target.verify("a", CONTENT).state == "damaged"


def test_a_file_gone_from_the_vault_is_missing_and_can_be_put_again(zone, target, source):
    target.put("a", source, CONTENT)
    zone.file("a").unlink()
    assert target.verify("a", CONTENT).state == "missing"
    assert target.put("a", source, CONTENT)
    assert zone.file("a").read_bytes() == DATA


@pytest.mark.parametrize(
    ("call", "how"),
    [
        ("data_obj_write", "drop"),
        ("data_obj_write", "corrupt"),
        ("data_obj_write", -513028),
        ("data_obj_close", "drop"),
        ("mod_avu_metadata", "drop"),
        ("data_obj_rename", "drop"),
        ("data_obj_open", -121000),
    ],
)
def test_an_upload_that_breaks_is_made_good_by_the_next(irods, source, call, how):
    irods.fail_next(call, how)
    with on_stand_in(irods) as target:
        with pytest.raises(Unavailable):
            target.put("a", source, CONTENT, {"k": "v"})
        assert "a" not in irods.objects() or irods.objects()["a"].read() == DATA
        wait_for(lambda: not any(found.locked for found in irods.objects().values()), "the server to notice")
        target.put("a", source, CONTENT, {"k": "v"})
    assert {key: (found.read(), found.labels) for key, found in irods.objects().items()} == {"a": (DATA, {"k": "v"})}


@pytest.mark.slow
@pytest.mark.parametrize("how", ["hang", "cut"])
def test_a_download_that_never_returns_is_ended(irods, tmp_path, how):
    irods.upload(f"{irods.collection}/a", DATA)
    irods.fail_next("data_obj_read", how)
    with on_stand_in(irods, timeout="1s", min_speed="1GB") as target, pytest.raises(Unavailable, match="no sign of"):
        target.download("a", tmp_path / "got")


def test_a_resource_that_is_down_is_not_swapped_for_the_default(irods, source):
    irods.zone.resources["otherResc"] = "down"
    with on_stand_in(irods, resource="otherResc") as target, pytest.raises(Unavailable, match="otherResc is down"):
        target.put("a", source, CONTENT)
    assert irods.objects() == {}


def test_what_may_not_be_read_looks_absent(irods):
    irods.upload(f"{irods.collection}/a", DATA)
    irods.zone.unreadable.add(f"{irods.collection}/a")
    with on_stand_in(irods) as target, pytest.raises(Absent):
        target.read("a")


@pytest.mark.parametrize("lost", [0, 1])
def test_with_one_of_two_vault_files_gone_both_are_there_again(zone, target, source, lost):
    target.put("a", source, CONTENT)
    zone.session.data_objects.replicate(f"{zone.root}/a", zone.other_resource)
    os.unlink(zone.replicas("a")[lost].path)
    assert target.verify("a", CONTENT).state == "damaged"
    assert target.put("a", source, CONTENT, replace=True)
    assert target.verify("a", CONTENT).state == "verified"
    assert zone.keys() == ["a"]
    assert [Path(replica.path).read_bytes() for replica in zone.replicas("a")] == [DATA, DATA]


def test_a_name_that_irods_could_not_find_again_is_refused(zone, target, source):
    with pytest.raises(BadKey):
        target.put("q' || = 'z", source, CONTENT)
    assert zone.keys() == []


@pytest.mark.slow
def test_a_listing_of_several_pages_is_whole(irods):
    for number in range(1005):
        irods.upload(f"{irods.collection}/d/{number:04}", b"")
    with on_stand_in(irods) as target:
        assert [item.key for item in target.keys()] == [f"d/{number:04}" for number in range(1005)]
