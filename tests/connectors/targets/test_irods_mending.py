"""A data object is mended in place: it keeps its id, its replicas and every AVU."""

import hashlib
import shutil
from pathlib import Path

import pytest
from irods.meta import iRODSMeta
from irods.models import DataObject

from pipeline.connectors.targets.target import Content
from pipeline.errors import Unavailable
from tests.support.irods_sample import CONTENT, DATA, irods_target
from tests.support.site import wait_for
from tests.support.trees import flip, truncate

OURS = {"muniment_id": "1", "EUDAT_ROR": "http://hdl.handle.net/11858/1"}
THE_SERVERS = [
    ("EUDAT_PID", "11100/abc", None),
    ("EUDAT_ROR", "hdl:11858/1", None),
    ("INFO_Replica", "one", "site"),
    ("INFO_Replica", "two", "site"),
]
DAMAGE = {
    "flipped": flip,
    "short": truncate,
    "long": lambda file: file.write_bytes(DATA + b"more"),
    "gone": Path.unlink,
    "folder gone": lambda file: shutil.rmtree(file.parent),
}


@pytest.fixture
def target(zone):
    with irods_target(zone.settings) as opened:
        yield opened


def archive(zone, target, source, replicas=2, key="a"):
    """Store an object, and do to it what EUDAT's rules would."""
    target.put(key, source, CONTENT, OURS)
    for avu in THE_SERVERS:
        zone.session.metadata.add(DataObject, f"{zone.root}/{key}", iRODSMeta(*avu))
    if replicas == 2:
        zone.session.data_objects.replicate(f"{zone.root}/{key}", zone.other_resource)
    return identity(zone, key)


def identity(zone, key="a"):
    found = zone.session.data_objects.get(f"{zone.root}/{key}")
    avus = {(avu.name, avu.value, avu.units) for avu in found.metadata.items()}
    return found.id, avus, [(r.number, r.resource_name, r.status) for r in found.replicas]


def in_vaults(zone, key="a"):
    return [Path(replica.path).read_bytes() for replica in zone.replicas(key)]


def set_aside(zone):
    return sorted(zone.read(key) for key in zone.keys() if key.startswith(".set-aside/"))


@pytest.mark.parametrize("how", DAMAGE)
@pytest.mark.parametrize(("replicas", "bad"), [(2, [0]), (2, [1]), (2, [0, 1]), (1, [0])])
def test_bad_replicas_are_seen_and_mended_in_place(zone, target, source, how, replicas, bad):
    before = archive(zone, target, source, replicas)
    files = [Path(zone.replicas("a")[number].path) for number in bad]
    for file in files:
        DAMAGE[how](file)
    # The server never reads past the size in its catalog, so it gives the right bytes of a file that has grown.
    damaged = sorted({file.read_bytes()[: len(DATA)] for file in files if file.exists()} - {DATA})
    assert target.verify("a", CONTENT).state == ("missing" if "gone" in how and replicas == 1 else "damaged")
    assert target.put("a", source, CONTENT, OURS, replace=True)
    assert identity(zone) == before
    assert in_vaults(zone) == [DATA] * replicas
    assert target.verify("a", CONTENT).state == "verified"
    assert (set_aside(zone), len(zone.keys())) == (damaged, 1 + len(damaged))


@pytest.mark.parametrize("replicas", [1, 2])
def test_sending_again_keeps_the_object(zone, target, source, replicas):
    before = archive(zone, target, source, replicas)
    assert not target.put("a", source, CONTENT, OURS)
    target.resend("a", source, CONTENT, OURS)
    assert (identity(zone), in_vaults(zone), zone.keys()) == (before, [DATA] * replicas, ["a"])


def test_a_new_packing_takes_the_same_object_and_the_old_one_is_set_aside(zone, target, source):
    number, avus, replicas = archive(zone, target, source)
    source.write_bytes(packing := b"packed anew")
    content = Content(len(packing), hashlib.sha256(packing).hexdigest())
    assert target.put("a", source, content, OURS | {"muniment_sha256": content.sha256}, replace=True)
    assert identity(zone) == (number, avus | {("muniment_sha256", content.sha256, None)}, replicas)
    assert (in_vaults(zone), set_aside(zone)) == ([packing] * 2, [DATA])


def test_damage_in_the_second_replica_that_a_forced_checksum_hid_is_mended(zone, target, source):
    before = archive(zone, target, source)
    flip(Path(zone.replicas("a")[1].path))
    zone.session.data_objects.chksum(f"{zone.root}/a", forceChksum="", replNum="1")
    assert target.verify("a", CONTENT).state == "damaged"
    target.put("a", source, CONTENT, OURS, replace=True)
    assert (identity(zone), in_vaults(zone)) == (before, [DATA] * 2)
    assert len({replica.checksum for replica in zone.replicas("a")}) == 1


@pytest.mark.parametrize("bad", [0, 1])
def test_the_sound_replica_can_be_read_whichever_the_server_would_pick(zone, target, source, bad):
    archive(zone, target, source)
    flip(Path(zone.replicas("a")[bad].path))
    spare = target.good_spare("a", CONTENT)
    assert (spare.name, target.read("a", spare=spare)) == (f"replica {1 - bad}", DATA)
    assert sorted(spare.id for spare in target.spares_in()) == ["0", "1"]


def on_stand_in(irods, source):
    """A target whose object `a` has a PID and two replicas, of which the second is bad."""
    target = irods_target(irods.settings())
    target.put("a", source, CONTENT, OURS)
    irods.zone.replicate(f"{irods.collection}/a", "otherResc")
    irods.zone.change_avu("set", "-d", f"{irods.collection}/a", ("EUDAT_PID", "11100/abc", ""))
    flip((found := irods.objects()["a"]).replicas[1].file)
    return target, found


def assert_mended(irods, found):
    assert irods.objects()["a"] is found
    assert [(replica.status, replica.file.read_bytes()) for replica in found.replicas] == [("1", DATA)] * 2
    assert found.labels == OURS | {"EUDAT_PID": "11100/abc"}


@pytest.mark.parametrize(
    "faults",
    [
        [("data_obj_write", "corrupt")],
        [("data_obj_write", None), ("data_obj_write", "drop")],
        [("data_obj_write", None), ("data_obj_write", "corrupt")],
        [("data_obj_write", None), ("data_obj_write", -513028)],
        [("data_obj_repl", -513028)],
    ],
)
def test_a_repair_that_breaks_off_leaves_a_good_replica_and_is_not_called_verified(irods, source, faults):
    """The first write is that of the copy that is set aside."""
    target, found = on_stand_in(irods, source)
    for fault in faults:
        irods.fail_next(*fault)
    with target:
        with pytest.raises(Unavailable):
            target.put("a", source, CONTENT, OURS, replace=True)
        wait_for(lambda: not found.locked, "the server to notice")
        assert any(replica.status == "1" and replica.file.read_bytes() == DATA for replica in found.replicas)
        assert target.verify("a", CONTENT).state == "damaged"
        assert target.put("a", source, CONTENT, OURS, replace=True)
    assert_mended(irods, found)


def test_a_replica_on_a_resource_that_is_down_is_updated_when_that_is_back(irods, source):
    target, found = on_stand_in(irods, source)
    irods.zone.resources["demoResc"] = "down"
    with target:
        with pytest.raises(Unavailable):
            target.put("a", source, CONTENT, OURS, replace=True)
        irods.zone.resources["demoResc"] = "up"
        shutil.copyfile(source, found.replicas[1].file)
        flip(found.replicas[0].file)
        irods.zone.resources["otherResc"] = "down"
        with pytest.raises(Unavailable, match="did not update its replica 1"):
            target.put("a", source, CONTENT, OURS, replace=True)
        assert target.verify("a", CONTENT) == ("damaged", "A repair left its replica 1 stale.")
        irods.zone.resources["otherResc"] = "up"
        target.put("a", source, CONTENT, OURS, replace=True)
    assert_mended(irods, found)


def test_a_zone_with_a_strict_hash_policy_is_mended_in_place(irods, source):
    irods.zone.default_hash_scheme, irods.zone.match_hash_policy = "md5", "strict"
    target, found = on_stand_in(irods, source)
    target.close()  # The next session must learn anew that SHA-256 is refused.
    with target:
        target.put("a", source, CONTENT, OURS, replace=True)
    assert_mended(irods, found)


def test_the_only_replica_is_kept_aside_while_it_is_sent_again(irods, source):
    with irods_target(irods.settings()) as target:
        target.put("a", source, CONTENT)
        irods.fail_next("data_obj_write", None)
        irods.fail_next("data_obj_write", -513028)
        with pytest.raises(Unavailable):
            target.resend("a", source, CONTENT)
    assert [found.read() for key, found in irods.objects().items() if key.startswith(".set-aside/")] == [DATA]


def test_one_overlong_avu_does_not_hide_those_of_other_objects(zone, target):
    for key, value in (("a", "short"), ("b", "é" * 2000)):
        zone.session.metadata.set(DataObject, zone.write(key, b"1"), iRODSMeta("k", value))
    assert target.all_labels() == {"a": {"k": "short"}}
