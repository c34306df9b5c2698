"""Versioned and locked buckets, on a real MinIO."""

import os
import random
import time
from pathlib import Path

import pytest
from botocore.exceptions import ClientError
from pydantic import ValidationError

from pipeline.connectors.targets import s3
from pipeline.connectors.targets.own_keys import partial_key
from pipeline.connectors.targets.target import Target
from pipeline.errors import Unavailable
from pipeline.settings.replicas import S3Settings
from tests.connectors.targets.test_target import content_of
from tests.storage.copies.test_eudat import recorded
from tests.storage.copies.test_replicas_command import with_handle
from tests.support.dashboard import serving
from tests.support.manifests import manifest_for, queue, run, write_request
from tests.support.s3_front import in_front_of
from tests.support.trees import lose_catalog

DAY = 86400
RETENTION = {"retention_mode": "compliance", "retention_period": "30d"}
LOSSES = {
    "deleted": lambda bucket, key, good: bucket.remove(key),
    "overwritten": lambda bucket, key, good: [
        bucket.write(key, data) for data in (good.replace(b"Dear A", b"Dear B"), b"", good[::-1])
    ],
}


def lock_of(bucket, key, **version):
    """Its mode, and the whole days that are left. None if it is not locked."""
    head = bucket.server.client.head_object(Bucket=bucket.name, Key=key, **version)
    if until := head.get("ObjectLockRetainUntilDate"):
        return head["ObjectLockMode"], round((until.timestamp() - time.time()) / DAY)
    return None


def locks(bucket):
    return [
        (v["Key"].partition("/")[0], lock_of(bucket, v["Key"], VersionId=v["VersionId"])) for v in bucket.versions()
    ]


@pytest.fixture(params=LOSSES)
def lost(request, site, minio, tmp_path):
    """A package whose only good bytes are an older version in a bucket."""
    (bucket := minio.new_bucket(locked=True)).configure(site, prefix="aips", **RETENTION)
    handle = "11858/1" if request.param == "deleted" else "none"
    package = site.ingest(with_handle(tmp_path / "letters", handle, "Dear A"))
    [key], good = bucket.keys(), (aip := Path(package["aip"])).read_bytes()
    LOSSES[request.param](bucket, key, good)
    aip.unlink()
    return package, aip, good, bucket, key


@pytest.mark.slow
def test_get_and_downloads_read_the_older_version_and_repair_restores_both_copies(site, lost, tmp_path):
    package, aip, good, bucket, key = lost
    result = site.run("get", "letters", tmp_path / "got.zip")
    assert result.status == 0 and "older version" in result.err
    assert (tmp_path / "got.zip").read_bytes() == good
    assert recorded(site, "s3") == ["damaged" if bucket.keys() else "missing"]
    assert site.run("get", "letters", tmp_path / "a.txt", "--file", "a.txt").status == 0
    assert (tmp_path / "a.txt").read_text() == "Dear A"
    with serving(site) as served:
        assert served.api().get(f"/api/v1/packages/{package['id']}/aip").content == good
    result = site.run("audit", "--repair", "--json")
    assert (result.status, result.json["repaired"]) == (0, 2)
    assert aip.read_bytes() == bucket.read(key) == good
    assert lock_of(bucket, key) == ("COMPLIANCE", 30)


@pytest.mark.slow
def test_rebuild_finds_the_older_version_and_records_that_the_key_is_bad(site, lost):
    package, aip, good, bucket, key = lost
    lose_catalog(site)
    result = site.run("rebuild", "--json")
    assert (result.status, result.json["from_replicas"]) == (0, [package["id"]])
    assert any("was fetched from its older version" in note for note in result.json["notes"])
    assert aip.read_bytes() == good
    assert recorded(site, "s3") == ["damaged" if bucket.keys() else "missing"]
    assert site.run("replicas", "sync").status == 0
    assert bucket.read(key) == good


@pytest.mark.slow
def test_rebuild_finds_an_aip_that_another_was_written_over(site, minio, tmp_path):
    (bucket := minio.new_bucket(versioned=True)).configure(site)
    aips = [Path(site.ingest(with_handle(tmp_path / name, "none", name))["aip"]) for name in ("a", "b")]
    good = [aip.read_bytes() for aip in aips]
    bucket.write(aips[0].name, good[1])
    for aip in aips:
        aip.unlink()
    lose_catalog(site)
    assert site.run("rebuild").status == 0
    assert site.run("audit", "--repair").status == 0
    assert [aip.read_bytes() for aip in aips] == [bucket.read(aip.name) for aip in aips] == good


@pytest.mark.slow
def test_an_older_version_with_other_bytes_is_never_taken_for_the_copy(site, minio, letters, tmp_path):
    (bucket := minio.new_bucket(versioned=True)).configure(site)
    aip = Path(site.ingest(letters)["aip"])
    [version] = bucket.versions()
    bucket.write(aip.name, aip.read_bytes()[::-1])
    bucket.remove(aip.name)
    minio.client.delete_object(Bucket=bucket.name, Key=aip.name, VersionId=version["VersionId"])
    aip.unlink()
    assert "No good copy" in site.run("get", "letters", tmp_path / "got.zip").err
    result = site.run("audit", "--repair", "--json")
    assert (result.status, result.json["repaired"]) == (1, 0)
    assert site.run("rebuild").status == 1
    assert not aip.exists()


@pytest.mark.slow
@pytest.mark.parametrize("size", [10, (5 << 20) + 1])
def test_uploads_copies_and_what_is_set_aside_are_locked_but_nothing_temporary(minio, tmp_path, size):
    bucket, data = minio.new_bucket(locked=True), random.Random(4).randbytes(size)
    (source := tmp_path / "source").write_bytes(data)
    bucket.write("a", b"theirs")
    with Target("s3", S3Settings(**bucket.settings, **RETENTION, part_size="5MiB")) as target:
        target.put("a", source, content_of(data), replace=True)
        target.resend("a", source, content_of(data))
        for key in (".muniment-probe-1", partial_key("d/a")):
            target.put(key, source, content_of(data))
    locked = ("COMPLIANCE", 30)
    expected = [(".muniment-probe-1", None), (".set-aside", locked), ("a", locked), ("a", locked), ("a", None)]
    assert locks(bucket) == [*expected, ("d", None)]
    with pytest.raises(ClientError):
        minio.client.delete_object(Bucket=bucket.name, Key="a", VersionId=bucket.versions("a")[0]["VersionId"])


@pytest.mark.slow
@pytest.mark.parametrize("size", [10, (10 << 20) + 1])
def test_only_the_cold_version_is_locked(minio, tmp_path, monkeypatch, size):
    """MinIO has no cold class, so its one other class plays that part. The larger file is copied in parts."""
    monkeypatch.setattr(s3, "_COLD_CLASSES", ("REDUCED_REDUNDANCY",))
    monkeypatch.setattr(s3, "_LARGEST_PART", 5 << 20)
    bucket = minio.new_bucket(locked=True)
    (source := tmp_path / "source").write_bytes(data := os.urandom(size))
    settings = S3Settings(**bucket.settings, **RETENTION, part_size="5MiB", storage_class="REDUCED_REDUNDANCY")
    s3.S3Driver(settings, lambda size: None).put("a", source, content_of(data), {}, False)
    assert locks(bucket) == [("a", ("COMPLIANCE", 30)), ("a", None)]
    assert bucket.versions()[0]["StorageClass"] == "REDUCED_REDUNDANCY"


@pytest.mark.slow
def test_a_manifest_job_locks_all_it_stores_and_its_files_come_back_from_older_versions(site, minio, tmp_path):
    (bucket := minio.new_bucket(locked=True)).configure(site, **RETENTION)
    files = {"a.txt": "first"}
    status = run(site, queue(site, write_request(tmp_path / "job", manifest_for(files), files)))
    assert status["state"] == "completed", status
    stored = {key: bucket.read(key) for key in bucket.keys()}
    assert len(stored) > 3 and {lock for _, lock in locks(bucket)} == {("COMPLIANCE", 30)}
    bucket.remove(key := next(key for key in stored if key.endswith("/a.txt")))
    result = site.run("audit", "--repair", "--json")
    assert result.json["repaired"] == 1 and "No store has" not in result.err
    assert bucket.read(key) == b"first"
    for hidden in (name for name in stored if "/_EM_" in name):
        bucket.remove(hidden)
    assert "No store has the manifest" in site.run("audit").err
    result = site.run("adopt", key.removesuffix("/a.txt"))
    assert result.status == 0 and "Its last version in s3 was read instead" in result.out, result.out


@pytest.mark.slow
def test_keys_that_may_not_see_versions_begin_a_collection_and_rebuild(site, minio, tmp_path):
    with in_front_of(minio.new_bucket(versioned=True), tmp_path) as front:
        front.denied = {"versioning", "versions", "versionId", "object-lock"}
        site.configure(replicas={"s3": front.settings})
        files = {"a.txt": "first"}
        status = run(site, queue(site, write_request(tmp_path / "job", manifest_for(files), files)))
        assert status["state"] == "completed", status["error"]
        lose_catalog(site)
        result = site.run("rebuild")
        assert result.status == 0 and "was entered with" in result.out and "s3:ListBucketVersions" in result.out


@pytest.mark.slow
def test_keys_that_may_list_versions_but_not_read_them_are_told_which_right_they_lack(site, minio, tmp_path):
    with in_front_of(bucket := minio.new_bucket(versioned=True), tmp_path) as front:
        front.denied = {"versionId"}
        bucket.write("11858_1.zip", b"deleted long ago")
        bucket.remove("11858_1.zip")
        site.configure(replicas={"s3": front.settings})
        result = site.run("rebuild")
        assert result.status == 0 and "Let the keys use s3:GetObjectVersion" in result.out


@pytest.mark.slow
def test_push_locks_an_earlier_upload_and_never_lengthens_a_lock(site, minio, letters):
    (bucket := minio.new_bucket(locked=True)).configure(site)
    key = Path(site.ingest(letters)["aip"]).name
    assert lock_of(bucket, key) is None
    for period in ("2w", "1y"):
        bucket.configure(site, retention_mode="GOVERNANCE", retention_period=period)
        assert site.run("replicas", "push", "letters").status == 0
        assert locks(bucket) == [(key, ("GOVERNANCE", 14))]


@pytest.mark.slow
@pytest.mark.parametrize("server", ["minio", "rclone", "swift"])
def test_nothing_is_stored_where_it_could_not_be_locked(request, tmp_path, server):
    bucket = request.getfixturevalue(server).new_bucket()
    (source := tmp_path / "source").write_bytes(b"1")
    with Target("s3", S3Settings(**bucket.settings, **RETENTION)) as target:
        with pytest.raises(Unavailable, match="has no Object Lock"):
            target.put("a", source, content_of(b"1"))
        assert (bucket.keys(), target.spares("a"), target.spares_in()) == ([], [], [])


@pytest.mark.slow
def test_doctor_says_how_a_bucket_protects_and_whether_its_probe_is_gone(site, minio):
    gone = "written, verified and deleted"
    cases = {
        "plain": ({}, {}, ["not versioned", "no Object Lock", gone]),
        "versioned": ({"versioned": True}, {}, ["is versioned", "no Object Lock", gone]),
        "unused": ({"locked": True}, {}, ["Nothing that Muniment stores is locked", gone]),
        "locking": ({"locked": True}, RETENTION, ["has Object Lock", "for 30 days, in compliance mode", gone]),
        "default": (
            {"default_retention_days": 1},
            {},
            ["retention of 1 day in compliance", "stays as", "locked until"],
        ),
        "unable": ({"versioned": True}, RETENTION, ["retention_mode is set, but the bucket"]),
    }
    buckets = {name: minio.new_bucket(**kind) for name, (kind, _, _) in cases.items()}
    site.configure(replicas={name: buckets[name].settings | extra for name, (_, extra, _) in cases.items()})
    result = site.run("doctor")
    assert result.status == 1
    for name, (_, _, phrases) in cases.items():
        said = " ".join(result.out.split()).partition(f"replica {name}")[2].partition(" replica ")[0]
        assert [phrase for phrase in phrases if phrase not in said] == [], said
        left = len(buckets[name].versions()) + len(buckets[name].delete_markers())
        assert (left, gone in said) == ((2, False) if name == "default" else (0, name != "unable"))


@pytest.mark.parametrize(("period", "days"), [("90d", 90), (" 26 W", 182), ("1y", 366), ("10 years", 3653)])
def test_a_retention_period_is_never_shorter_than_the_calendars(period, days):
    assert S3Settings(bucket="b", retention_mode="governance", retention_period=period).retention_period == days * DAY


@pytest.mark.parametrize("period", [30, "30", "6m", "0d", "-1d", "1.5y", "101y", "for ever", None])
def test_a_retention_period_that_could_be_misread_is_refused(period):
    with pytest.raises(ValidationError, match="retention_period"):
        S3Settings(bucket="b", retention_mode="compliance", retention_period=period)
