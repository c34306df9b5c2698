"""What the connector relies on in iRODS and its client. Run against a real zone, these hold the stand-in to it."""

import base64
import hashlib
import shutil

import pytest
from irods import exception as ex
from irods.column import Like
from irods.manager.data_object_manager import Server_Checksum_Warning
from irods.message import RErrorStack
from irods.meta import iRODSMeta
from irods.models import Collection, DataObject


def sha2(data):
    return "sha2:" + base64.b64encode(hashlib.sha256(data).digest()).decode()


def findings(zone, path):
    try:
        assert zone.session.data_objects.chksum(path, verifyChksum="", r_error=RErrorStack()) == ""
    except Server_Checksum_Warning as warning:
        return sorted((finding["severity"], finding["error_code"]) for finding in warning.response)
    return []


def test_put_overwrites_keeps_avus_clears_the_checksum_and_leaves_other_replicas_stale(zone):
    objects = zone.session.data_objects
    path = zone.write("a", b"old", regChksum="")
    objects.get(path).metadata.set("k", "v")
    objects.replicate(path, zone.other_resource)
    zone.write("a", b"newer", destRescName=zone.other_resource)
    assert [(r.status, r.size, r.checksum) for r in zone.replicas("a")] == [("0", 3, sha2(b"old")), ("1", 5, None)]
    assert objects.get(path).metadata["k"].value == "v"


def test_a_wrong_checksum_leaves_a_stale_replica_that_cannot_be_verified(zone):
    with pytest.raises(ex.USER_CHKSUM_MISMATCH):
        zone.write("a", b"sent", verifyChksum=sha2(b"meant"))
    assert [(r.status, r.size) for r in zone.replicas("a")] == [("0", 0)]
    with pytest.raises(KeyError, match="-166000"):
        findings(zone, f"{zone.root}/a")


@pytest.mark.parametrize(("options", "status"), [({}, "1"), ({"dataSize": 100}, "0")])
def test_a_short_upload_looks_good_unless_its_size_was_announced(zone, options, status):
    zone.write("a", b"short", **options)
    assert zone.replicas("a")[0].status == status


def test_an_object_being_written_exists_and_refuses_read_put_and_delete(zone):
    path, other = f"{zone.root}/a", zone.connect()
    with zone.session.data_objects.open(path, "w") as stream:
        stream.write(b"begun")
        assert [(r.status, r.size) for r in other.data_objects.get(path).replicas] == [("2", 0)]
        for mode in "rw":
            with pytest.raises(ex.HIERARCHY_ERROR):
                other.data_objects.open(path, mode)
        with pytest.raises(ex.LOCKED_DATA_OBJECT_ACCESS):
            other.data_objects.unlink(path, force=True)
    other.cleanup()


def test_the_stored_checksum_misses_damage_and_force_hides_it(zone):
    objects, path = zone.session.data_objects, zone.write("a", b"right", regChksum="")
    zone.file("a").write_bytes(b"wrong")
    assert objects.chksum(path) == sha2(b"right")
    assert findings(zone, path) == [("error", -314000)]
    assert objects.chksum(path, forceChksum="") == sha2(b"wrong")
    assert findings(zone, path) == []


@pytest.mark.parametrize(
    ("left", "codes"), [(b"rig", [-512000, -401000]), (b"righter", [-401000]), (None, [-516002, -510002])]
)
def test_verify_names_each_kind_of_damage(zone, left, codes):
    path = zone.write("a", b"right", regChksum="")
    zone.file("a").write_bytes(left) if left else zone.file("a").unlink()
    assert findings(zone, path) == [("error", code) for code in codes]
    assert zone.replicas("a")[0].status == "1"
    with pytest.raises(AttributeError):
        zone.session.data_objects.chksum(path, verifyChksum="")


def test_verify_also_raises_without_a_checksum_and_beside_a_stale_replica(zone):
    path = zone.write("a", b"old")
    assert findings(zone, path) == [("warning", -862000)]
    zone.session.data_objects.replicate(path, zone.other_resource)
    zone.write("a", b"new", regChksum="", destRescName=zone.other_resource)
    assert findings(zone, path) == [("info", 0)]


def test_move_never_overwrites_and_no_parent_is_made(zone):
    objects, first, second = zone.session.data_objects, zone.write("a", b"1"), zone.write("b", b"2")
    with pytest.raises(ex.CAT_NAME_EXISTS_AS_DATAOBJ):
        objects.move(first, second)
    with pytest.raises(ex.CAT_UNKNOWN_COLLECTION):
        objects.move(first, f"{zone.root}/none/c")
    zone.session.cleanup()
    with pytest.raises(ex.CAT_UNKNOWN_COLLECTION):
        objects.open(f"{zone.root}/none/c", "w")


def test_the_trash_stays_searchable(zone):
    name = zone.root.rpartition("/")[2]
    zone.session.data_objects.unlink(zone.write(f"{name}.txt", b"1"))
    [row] = zone.session.query(Collection.name).filter(DataObject.name == f"{name}.txt")
    assert row[Collection.name].split("/")[2] == "trash"
    zone.session.data_objects.unlink(f"{row[Collection.name]}/{name}.txt", force=True)


def test_avus_refuse_a_duplicate_an_absent_an_empty_and_an_overlong_one(zone):
    metadata, path = zone.session.metadata, zone.write("a", b"1")
    metadata.add(DataObject, path, iRODSMeta("k", "v"))
    for change, value, error in [
        (metadata.add, "v", ex.CATALOG_ALREADY_HAS_ITEM_BY_THAT_NAME),
        (metadata.remove, "w", ex.CAT_SUCCESS_BUT_WITH_NO_INFO),
        (metadata.add, "", ValueError),
        (metadata.add, "x" * 2701, ex.CAT_SQL_ERR),
    ]:
        with pytest.raises(error):
            change(DataObject, path, iRODSMeta("k", value))
    metadata.set(DataObject, path, iRODSMeta("k", "é" * 2000))
    with pytest.raises(ex.CAT_GET_ROW_ERR):
        metadata.get(DataObject, path)


def test_queries_come_in_pages_and_like_has_wildcards(zone):
    for name in ("a_b", "axb", "ayb"):
        zone.write(name, b"1")

    def named(pattern):
        return zone.session.query(DataObject.name).filter(Collection.name == zone.root, Like(DataObject.name, pattern))

    assert (len(named("a_b").limit(2).all()), len(list(named("a_b").limit(2)))) == (2, 3)
    assert [row[DataObject.name] for row in named(r"a\_%")] == ["a_b"]


def test_each_call_has_its_own_error_for_what_is_absent(zone):
    objects, path = zone.session.data_objects, f"{zone.root}/none"
    for call, error in [
        (lambda: objects.get(path), ex.DataObjectDoesNotExist),
        (lambda: objects.open(path, "r"), ex.OBJ_PATH_DOES_NOT_EXIST),
        (lambda: objects.chksum(path), ex.CAT_NO_ROWS_FOUND),
        (lambda: objects.unlink(path), ex.CAT_NO_ROWS_FOUND),
        (lambda: objects.move(path, f"{path}2"), ex.CAT_NO_ROWS_FOUND),
        (lambda: zone.session.metadata.set(DataObject, path, iRODSMeta("k", "v")), ex.CAT_UNKNOWN_FILE),
    ]:
        with pytest.raises(error):
            call()


def test_a_collection_is_not_removed_with_its_contents_nor_made_out_of_reach(zone):
    zone.write("c/a", b"1")
    with pytest.raises(ex.CAT_COLLECTION_NOT_EMPTY):
        zone.session.collections.remove(f"{zone.root}/c", recurse=False, force=True)
    with pytest.raises(ex.SYS_INVALID_INPUT_PARAM):
        zone.session.collections.create(f"/{zone.settings['zone']}/home/nobody-here/x")


def test_one_replica_is_written_by_its_number_and_the_stale_ones_are_updated_from_it(zone):
    objects, path = zone.session.data_objects, zone.write("a", b"old", regChksum="")
    objects.replicate(path, zone.other_resource)
    with pytest.raises(ex.USER_CHKSUM_MISMATCH):
        zone.write("a", b"sent", replNum="1", verifyChksum=sha2(b"meant"))
    assert [r.status for r in zone.replicas("a")] == ["1", "0"]
    with pytest.raises(ex.SYS_NOT_ALLOWED):
        objects.replicate(path, all="", replNum="1")
    zone.write("a", b"newer", replNum="1", verifyChksum=sha2(b"newer"))
    assert [r.status for r in zone.replicas("a")] == ["0", "1"]
    objects.replicate(path, all="", replNum="1")
    assert [(r.number, r.status, r.checksum) for r in zone.replicas("a")] == [(n, "1", sha2(b"newer")) for n in (0, 1)]
    with pytest.raises(ex.SYS_REPLICA_DOES_NOT_EXIST):
        zone.write("a", b"x", replNum="2")


def test_a_read_ends_at_the_size_in_the_catalog(zone):
    zone.write("a", b"right")
    zone.file("a").write_bytes(b"righter")
    assert zone.read("a") == b"right"


def test_only_a_new_object_brings_back_a_folder_of_the_vault(zone):
    zone.write("a", b"old")
    shutil.rmtree(zone.file("a").parent)
    with pytest.raises(ex.UNIX_FILE_OPEN_ERR):
        zone.write("a", b"new")
    zone.session.cleanup()
    zone.write("b", b"", resc_hier=zone.replicas("a")[0].resc_hier)
    zone.write("a", b"new")
    assert zone.read("a") == b"new"
