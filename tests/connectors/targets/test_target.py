"""The contract that every kind of target keeps."""

import hashlib
import random

import pytest
from pydantic import TypeAdapter

from pipeline.connectors.targets.target import Absent, BadKey, Conflict, Content, SourceDiffers, Target
from pipeline.settings.replicas import ReplicaSettings

DATA = random.Random(1).randbytes(5000)


def content_of(data):
    return Content(len(data), hashlib.sha256(data).hexdigest())


@pytest.fixture
def target(place):
    parts = {"part_size": "5MiB"} if place.settings["kind"] == "s3" else {}
    with Target("far", TypeAdapter(ReplicaSettings).validate_python(place.settings | parts)) as opened:
        yield opened


@pytest.fixture
def put(target, tmp_path):
    def put(key, data, claimed=None, **options):
        (tmp_path / "source").write_bytes(data)
        return target.put(key, tmp_path / "source", content_of(claimed or data), **options)

    return put


def test_any_key_is_put_once_read_by_ranges_listed_and_deleted(target, put, place, tmp_path):
    keys = ["RMM/coll/a b+%20?#&é.tif", "RMM/coll/it's <x>\\_.tif", "RMM/collection/other", "top"]
    assert [put(key, DATA) for key in keys] == [True] * 4
    assert put(keys[0], DATA) is False
    assert sorted(place.keys()) == keys
    assert [(item.key, item.size) for item in target.keys("RMM/coll")] == [(key, 5000) for key in keys[:2]]
    assert (target.read(keys[0], 10, 20), target.read(keys[1], 4990, 100)) == (DATA[10:30], DATA[4990:])
    assert (target.read("top", 4000), target.read("top", 5000, 1)) == (DATA[4000:], b"")
    assert target.digest(keys[1], ["sha1"]) == {"sha1": hashlib.sha1(DATA).hexdigest()}
    assert target.download(keys[0], tmp_path / "got") == content_of(DATA)
    for _ in range(2):
        target.delete("top")
    assert (target.stat("top"), target.verify("top", content_of(DATA)).state) == (None, "missing")
    with pytest.raises(Absent):
        target.read("top")


@pytest.mark.parametrize("size", [0, (10 << 20) + 1])
def test_an_empty_file_and_one_of_several_parts_arrive_whole(target, put, place, size):
    data = random.Random(2).randbytes(size)
    assert put("a", data)
    assert place.read("a") == data
    assert target.verify("a", content_of(data)).state == "verified"


def test_other_bytes_are_never_overwritten_but_may_be_set_aside(target, put, place):
    place.write("d/a", theirs := DATA[::-1])
    with pytest.raises(Conflict):
        put("d/a", DATA)
    with pytest.raises(SourceDiffers):
        put("d/a", bytes(5000), claimed=DATA, replace=True)
    assert {key: place.read(key) for key in place.keys()} == {"d/a": theirs}
    assert put("d/a", DATA, replace=True)
    assert {key.partition("/")[0]: place.read(key) for key in place.keys()} == {"d": DATA, ".set-aside": theirs}
    assert [item.key for item in target.keys()] == ["d/a"]


@pytest.mark.parametrize("size", [10, (5 << 20) + 1])
def test_a_source_that_is_not_what_was_claimed_leaves_nothing(put, place, size):
    with pytest.raises(SourceDiffers):
        put("a", bytes(size), claimed=b"x" * size)
    assert place.keys() == []


def test_sending_again_leaves_one_good_copy(target, put, place, tmp_path):
    put("a", DATA)
    target.resend("a", tmp_path / "source", content_of(DATA))
    assert {key: place.read(key) for key in place.keys()} == {"a": DATA}


def test_a_key_that_cannot_be_held_is_refused(put, place):
    for key in ("../a", "/a", "a//b", "a\udcff", "x" * 1100):
        with pytest.raises(BadKey):
            put(key, DATA)
    assert place.keys() == []
