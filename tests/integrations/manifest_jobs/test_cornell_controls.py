"""Cornell's inhibit files, and the equal of its develop mode."""

import subprocess

import pytest

from tests.support.manifests import MANIFEST_KEY, queue_files, retry, run
from tests.support.site import COMMAND, TestSite

KEY = "RMC/RMA/films/a.txt"
pytestmark = pytest.mark.slow


def inhibit(site, name):
    (file := site.root / f"var/control/{name}.inhibit").touch()
    return file


def test_transfer_s3_holds_back_that_store_while_the_other_goes_on(site, buckets, tmp_path):
    hold, job = inhibit(site, "transfer_s3"), queue_files(site, tmp_path, {"a.txt": "A"})
    held = run(site, job)
    assert (held["state"], held["step"]) == ("waiting", "transfer-files") and "sending to s3." in held["message"]
    assert [bucket.keys() for bucket in buckets] == [[], [KEY]]
    assert f"manifest jobs to s3 is held back by {hold}" in site.run("status").out
    hold.unlink()
    assert retry(site, job)["state"] == "completed" and buckets[0].read(KEY) == b"A"


def test_transfer_s3_holds_back_every_bucket_where_none_has_that_name(site, minio, far, tmp_path):
    (bucket := minio.new_bucket()).configure(site, "amazon")
    inhibit(site, "transfer_s3")
    assert run(site, queue_files(site, tmp_path, {"a.txt": "A"}))["state"] == "waiting"
    assert (bucket.keys(), far.keys()) == ([], [KEY])


def test_archival_storage_stops_the_daemon_and_ingest_holds_new_jobs(site, disks, tmp_path):
    job, hold = queue_files(site, tmp_path, {"a.txt": "A"}), inhibit(site, "archival_storage")
    assert subprocess.run([*COMMAND, "--site", site.root, "serve"], capture_output=True, timeout=120).returncode == 0
    assert f"All work is held back by {hold}" in site.log()
    hold.rename(hold.with_name("ingest.inhibit"))
    assert run(site, job)["step"] == "verify-listed-files"
    assert [store.keys() for store in disks] == [[], []]


def test_one_that_matches_nothing_is_reported_and_not_said_to_hold_work(site, disks, tmp_path):
    inhibit(site, "transfer_s3_wst")
    assert run(site, queue_files(site, tmp_path, {"a.txt": "A"}))["state"] == "completed"
    said = site.run("status").out
    assert "holds back NOTHING" in said and "Did you mean 'transfer_s3_west'?" in said and "is held back" not in said
    doctor = site.run("doctor")
    assert doctor.status == 1 and "transfer_s3_wst.inhibit holds back NOTHING" in doctor.out


def test_develop_mode_runs_one_job_into_other_buckets_and_exits(site, disks, minio, tmp_path):
    develop, bucket = TestSite.create(tmp_path / "develop"), minio.new_bucket()
    bucket.configure(develop)
    job, other = (queue_files(develop, tmp_path / name, {f"{name}.txt": name}) for name in ("a", "b"))
    assert develop.run("retry", job).status == 0
    assert {KEY, MANIFEST_KEY} == {key for key in bucket.keys() if not key.startswith(".manifest/")}
    assert develop.status(other)["step"] == "verify-listed-files"
    assert [store.keys() for store in disks] == [[], []]
