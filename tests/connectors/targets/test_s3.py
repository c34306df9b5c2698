"""What is special to S3."""

import random
from pathlib import Path

import pytest

from pipeline.connectors.targets.target import Target
from pipeline.errors import Unavailable
from pipeline.settings.replicas import S3Settings
from tests.connectors.targets.test_target import content_of
from tests.support.s3_front import in_front_of
from tests.support.site import free_port, make_tree

pytestmark = pytest.mark.slow

DATA = random.Random(3).randbytes((5 << 20) + 1)


@pytest.fixture
def source(tmp_path):
    (tmp_path / "source").write_bytes(DATA)
    return tmp_path / "source"


@pytest.fixture
def front(rclone, tmp_path):
    with in_front_of(rclone.new_bucket(), tmp_path) as made:
        yield made


def test_a_bucket_of_more_than_a_thousand_keys_lists_whole(site, rclone):
    bucket, keys = rclone.new_bucket(), [f"d/{number:04}" for number in range(1005)]
    make_tree(rclone.folder / bucket.name, dict.fromkeys([*(f"aips/{key}" for key in keys), "aips-old/x"], "1"))
    bucket.configure(site, prefix="/aips/")
    assert [item["key"] for item in site.run("replicas", "ls", "s3", "--json").json] == keys


def test_a_cold_copy_is_read_back_before_it_freezes_and_is_then_not_called_damaged(site, letters, front, tmp_path):
    site.configure(replicas={"deep": front.settings | {"storage_class": "DEEP_ARCHIVE"}})
    aip = Path(site.ingest(letters)["aip"])
    assert [method for method, path, _ in front.requests if aip.name in path and method != "HEAD"] == [
        "PUT",
        "GET",
        "PUT",
    ]
    assert (len(front.cold), front.bucket.read(aip.name)) == (1, aip.read_bytes())
    result = site.run("audit", "--repair", "--json")
    assert (result.status, result.json["cold"], result.json["repaired"]) == (0, 1, 0)
    assert site.run("replicas", "push", "letters").status == 0
    aip.unlink()
    assert "cold storage" in site.run("get", "letters", tmp_path / "out").err
    assert "cold storage" in site.run("audit", "--repair").out
    front.cold.clear()
    assert site.run("audit", "--repair").status == 0


def test_parts_go_over_tls_with_their_md5_and_class_and_a_cut_read_resumes(front, source):
    front.cuts = 2
    with Target("s3", S3Settings(**front.settings, part_size="5MiB", storage_class="STANDARD_IA")) as target:
        assert target.put("a", source, content_of(DATA), {"muniment_id": "é 1"})
        assert target.labels("a")["muniment_id"] == "é 1"
    assert front.bucket.read("a") == DATA
    parts = [headers for method, _, headers in front.requests if method == "PUT"]
    assert [("Content-MD5" in part, "x-amz-trailer" in part) for part in parts] == [(True, False)] * 2
    assert any(headers["x-amz-storage-class"] == "STANDARD_IA" for _, _, headers in front.requests)


def test_a_conditional_write_is_obeyed_where_it_fails_and_dropped_where_it_is_unknown(front, source):
    with Target("s3", S3Settings(**front.settings)) as target:
        front.condition_status = 412
        with pytest.raises(Unavailable, match="someone else"):
            target.put("a", source, content_of(DATA))
        front.condition_status = 501
        assert target.put("a", source, content_of(DATA))


def test_the_parts_that_a_killed_upload_left_are_aborted(swift, source):
    bucket = swift.new_bucket()
    swift.client.create_multipart_upload(Bucket=bucket.name, Key="a")
    with Target("s3", S3Settings(**bucket.settings, part_size="5MiB")) as target:
        target.put("a", source, content_of(DATA))
    assert "Uploads" not in swift.client.list_multipart_uploads(Bucket=bucket.name)


def test_a_wrong_bucket_does_not_look_like_lost_copies(site, letters, rclone):
    rclone.new_bucket().configure(site)
    site.ingest(letters)
    settings = rclone.new_bucket().settings | {"bucket": "mistyped"}
    site.configure(replicas={"s3": settings})
    result = site.run("audit")
    assert result.status == 3
    assert "has no such bucket" in result.out


def test_doctor_says_what_to_mend(site, front):
    changes = {
        "good": ({}, "written, verified and deleted"),
        "secret": ({"secret_key": "wrong-secret"}, "denies access"),
        "trust": ({"ca_file": None}, "failed the TLS check"),
        "down": ({"endpoint": f"http://127.0.0.1:{free_port()}"}, "cannot be reached"),
    }
    site.configure(replicas={name: front.settings | change for name, (change, _) in changes.items()})
    out = " ".join(site.run("doctor").out.split())
    for name, (_, said) in changes.items():
        assert said in out.partition(f"replica {name}")[2].partition(" replica ")[0]
    assert "wrong-secret" not in out
    assert front.bucket.keys() == []
