import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from pipeline.connectors.targets.target import Target
from pipeline.errors import Unavailable
from tests.support.manifests import (
    MANIFEST_KEY,
    listed_paths,
    manifest_for,
    queue,
    queue_files,
    retry,
    run,
    write_request,
)
from tests.support.s3 import running_rclone
from tests.support.site import make_tree
from tests.support.trees import lose_catalog

FILES = {"a.txt": "first", "b/c.txt": "second"}
HOME = "RMC/RMA/films"


@pytest.fixture
def puts(monkeypatch):
    """Each store and path that this process sends a listed file to."""
    seen, put = [], Target.put

    def counting(target, key, *arguments, **named):
        if key.startswith(HOME) and key != MANIFEST_KEY:
            seen.append((target.name, key.removeprefix(f"{HOME}/")))
        return put(target, key, *arguments, **named)

    monkeypatch.setattr(Target, "put", counting)
    return seen


@pytest.mark.parametrize(
    ("key", "wrong", "words"), [("size", 9, "size"), ("sha1", "0" * 40, "SHA-1"), ("md5", "0" * 32, "MD5")]
)
def test_a_file_that_differs_stops_the_job_before_any_is_sent(site, tmp_path, folders, key, wrong, words):
    manifest = manifest_for(FILES)
    manifest["packages"][0]["files"][1][key] = wrong
    status = run(site, queue(site, write_request(tmp_path / "job", manifest, FILES)))
    assert f"b/c.txt: its {words} is " in status["error"]["message"]
    assert not folders["east"].exists()


@pytest.mark.slow
def test_awkward_names_and_what_manifests_leave_out(site, tmp_path, rclone):
    (bucket := rclone.new_bucket()).configure(site)
    listed = {"100%25.txt": "a", "100%2525.txt": "b", "line%0Abreak": "c", "é +?#&.txt": "", ".listed": "e"}
    on_disk = {"100%.txt": "a", "100%25.txt": "b", "line\nbreak": "c", "e\u0301 +?#&.txt": "", ".listed": "e"}
    config = write_request(tmp_path / "job", manifest_for(listed), on_disk | {"Thumbs.db": "x"})
    status = run(site, queue(site, config))
    assert status["state"] == "completed", status
    assert status["warnings"] == [f"{tmp_path}/job/source/Thumbs.db: is not in the manifest."]
    assert {path: bucket.read(f"{HOME}/{path}").decode() for path in listed} == listed


@pytest.mark.slow
def test_nothing_outside_the_queued_folders_is_read(site, tmp_path, folders):
    make_tree(tmp_path / "other", FILES)
    config = write_request(tmp_path / "job", manifest_for(FILES))
    for name in ("a.txt", "b"):
        (tmp_path / "job/source" / name).symlink_to(tmp_path / "other" / name)
    message = run(site, job := queue(site, config))["error"]["message"]
    assert "a.txt: is a link" in message and "b/c.txt: is missing" in message
    [queued] = site.watched.glob("failed/*/ingest_manifest.json")
    queued.write_text(json.dumps(manifest_for(FILES, str(tmp_path / "other"))))
    assert "was not queued" in retry(site, job)["error"]["message"]
    assert (
        site.ingest(queued.parent / "ingest_manifest.json", "--workflow", "manifest-to-s3")["error"]["code"]
        == "not-queued"
    )


@pytest.mark.slow
def test_other_bytes_are_never_overwritten_and_the_same_bytes_are_no_fault(site, tmp_path, rclone, puts):
    (bucket := rclone.new_bucket()).configure(site)
    bucket.write(f"{HOME}/b/c.txt", b"theirs")
    status = run(site, job := queue_files(site, tmp_path / "job", FILES))
    assert status["error"]["code"] == "store-conflict" and "b/c.txt" in status["error"]["message"]
    assert (bucket.keys(), bucket.read(f"{HOME}/b/c.txt")) == ([f"{HOME}/b/c.txt"], b"theirs")
    bucket.write(f"{HOME}/b/c.txt", b"second")
    assert retry(site, job)["state"] == "completed"
    assert puts == [("s3", "a.txt")]
    bucket.remove(f"{HOME}/a.txt")  # The collection's manifest still says what belongs there.
    assert run(site, queue_files(site, tmp_path / "next", {"a.txt": "other"}))["error"]["code"] == "store-conflict"
    assert f"{HOME}/a.txt" not in bucket.keys()


@pytest.mark.slow
def test_a_store_that_is_down_delays_no_other(site, tmp_path, folders, puts):
    with running_rclone(tmp_path / "s3") as server:
        (bucket := server.new_bucket()).configure(site, "away")
        server.stop()
        status = run(site, job := queue_files(site, tmp_path / "job", FILES))
        assert (status["state"], status["step"]) == ("waiting", "transfer-files") and "away" in status["message"]
        assert all((folder / HOME / "b/c.txt").read_text() == "second" for folder in folders.values())
        server.start()
        assert retry(site, job)["state"] == "completed"
        assert bucket.read(f"{HOME}/a.txt") == b"first"
    assert len(puts) == len(set(puts)) == 6


@pytest.mark.slow
def test_a_kill_costs_no_file_that_was_sent(site, tmp_path, rclone, puts):
    (bucket := rclone.new_bucket()).configure(site)
    files = {f"{number}.txt": str(number) for number in range(10)}
    job = queue_files(site, tmp_path / "job", files)
    run(site, job, until="transfer-files")
    script = f"""
import os, pathlib
from pipeline.connectors.targets.target import Target
from tests.support.trees import lose_catalog
from tests.support.manifests import run
from tests.support.site import TestSite
put = Target.put
Target.put = lambda self, key, *a, **k: os.kill(os.getpid(), 9) if key.endswith("6.txt") else put(self, key, *a, **k)
run(TestSite(pathlib.Path({str(site.root)!r})), {job!r})
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -9
    assert run(site, job)["state"] == "completed"
    assert [path for _, path in puts] == list(files)[6:]
    assert listed_paths(bucket.read(MANIFEST_KEY)) == list(files)


@pytest.mark.slow
def test_a_job_with_its_checkpoints_where_the_first_release_kept_them_sends_nothing_again(
    site, tmp_path, folders, puts
):
    status = run(site, job := queue_files(site, tmp_path / "job", FILES), until="merge-collection-manifest")
    private = Path(status["path"]) / ".muniment"
    assert sorted(os.listdir(private / "work")) == ["items.json", "manifest.json"]
    for name in ("digests", "formats", "transfers"):
        (private / f"{name}.checkpoints.jsonl").rename(private / f"work/{name}.jsonl")

    assert run(site, job)["state"] == "completed"
    assert len(puts) == len(FILES) * len(folders)


def test_a_product_that_is_gone_names_the_step_that_makes_it(site, tmp_path, folders):
    status = run(site, job := queue_files(site, tmp_path / "job", FILES), until="transfer-files")
    (Path(status["path"]) / ".muniment/work/items.json").unlink()

    assert run(site, job)["error"]["message"] == "The step verify-listed-files must run first."


@pytest.mark.parametrize("left_out", ["transfer-files", "verify-transfers"])
def test_a_workflow_that_can_never_close_a_job_is_refused(site, left_out):
    site.edit_workflow(f"  - run: {left_out}\n    timeout: 8w\n", "", "manifest-to-s3.yml")

    result = site.run("workflow", "check")
    assert result.status != 0 and f"Add {left_out} before it." in result.out + result.err


@pytest.mark.slow
@pytest.mark.parametrize("step", ["identify-listed-files", "transfer-files"])
def test_a_source_that_changes_or_goes_away_after_its_check(site, tmp_path, folders, step):
    job, source = queue_files(site, tmp_path / "job", FILES), tmp_path / "job/source"
    run(site, job, until=step)
    source.rename(away := tmp_path / "away")
    assert "Mount it" in run(site, job)["message"]
    away.rename(source)
    (source / "a.txt").write_text("FIRST")
    assert retry(site, job)["error"]["code"] == "listed-files-differ"
    assert not (folders["east"] / HOME / "a.txt").exists()
    assert "a.txt: its SHA-1 is" in retry(site, job)["error"]["message"]


@pytest.mark.slow
def test_fixity_finds_damage_in_a_store_and_a_retry_mends_it(site, tmp_path, folders, rclone):
    (bucket := rclone.new_bucket()).configure(site)
    run(site, job := queue_files(site, tmp_path / "job", FILES), until="verify-transfers")
    bucket.file(f"{HOME}/a.txt").write_text("firsT")
    (folders["west"] / HOME / "b/c.txt").unlink()
    problems = run(site, job)["error"]["message"].split("\n")[1:]
    assert [line[:26] for line in sorted(problems)] == ["In s3, a.txt: its SHA-1 is", "In west, b/c.txt: is missi"]
    assert MANIFEST_KEY not in bucket.keys()
    assert retry(site, job)["state"] == "completed"
    assert bucket.read(f"{HOME}/a.txt") == b"first"
    assert [bucket.read(key) for key in bucket.keys() if key.startswith(".set-aside/")] == [b"firsT"]


@pytest.mark.slow
def test_jobs_of_one_collection_keep_each_others_files(site, tmp_path, folders):
    site.configure(engine={"workers": 3})
    jobs = [queue_files(site, tmp_path / name, {f"{name}.txt": name}) for name in "abc"]
    for job in jobs:
        run(site, job, until="merge-collection-manifest")
    site.serve_until_idle()
    assert [site.status(job)["state"] for job in jobs] == ["completed"] * 3
    for folder in folders.values():
        assert listed_paths((folder / MANIFEST_KEY).read_bytes()) == ["a.txt", "b.txt", "c.txt"]


@pytest.mark.slow
def test_a_merge_that_breaks_off_with_the_old_manifest_moved_away_loses_nothing(site, tmp_path, folders, monkeypatch):
    run(site, queue_files(site, tmp_path / "a", {"a.txt": "a"}))
    run(site, job := queue_files(site, tmp_path / "b", {"b.txt": "b"}), until="merge-collection-manifest")

    def breaking(target, key, *_, **__):
        target.set_aside(key)
        raise Unavailable("Cut off.")

    with monkeypatch.context() as patch:
        patch.setattr(Target, "put", breaking)
        assert run(site, job)["message"] == "Cut off."
    assert run(site, queue_files(site, tmp_path / "c", {"c.txt": "c"}))["state"] == "completed"
    assert listed_paths((folders["east"] / MANIFEST_KEY).read_bytes()) == ["a.txt", "b.txt", "c.txt"]


@pytest.mark.slow
@pytest.mark.parametrize(("old", "new"), [("{", "["), ('"size": 1', '"size": 3')])
def test_a_damaged_collection_manifest_is_not_built_on(site, tmp_path, folders, old, new):
    run(site, queue_files(site, tmp_path / "a", {"a.txt": "a"}))
    damaged = folders["west"] / MANIFEST_KEY
    damaged.write_text(text := damaged.read_text().replace(old, new))
    status = run(site, job := queue_files(site, tmp_path / "b", {"b.txt": "b"}))
    assert (status["error"]["code"], damaged.read_text()) == ("collection-manifest-damaged", text)
    damaged.unlink()
    assert retry(site, job)["state"] == "completed"
    assert listed_paths(damaged.read_bytes()) == ["a.txt", "b.txt"]


@pytest.mark.slow
def test_a_collection_of_more_than_1000_keys_is_listed_whole(site, tmp_path):
    earlier = {f"old/{number:04}.txt": "x" for number in range(1005)}
    stored = manifest_for(earlier)
    del earlier["old/1003.txt"]
    name = f"seeded-{os.urandom(4).hex()}"
    make_tree(
        tmp_path / "s3" / name / HOME,
        earlier | {"zz-stray.txt": "x", MANIFEST_KEY[len(HOME) + 1 :]: json.dumps(stored)},
    )
    with running_rclone(tmp_path / "s3") as server:
        server.new_bucket().configure(site, bucket=name)
        assert run(site, queue_files(site, tmp_path / "job", FILES))["warnings"] == [
            "s3: 1 file of the collection missing there: old/1003.txt.",
            "s3: 1 file of the collection there, but not in the collection's manifest: zz-stray.txt.",
        ]


@pytest.mark.slow
def test_the_audit_repairs_a_jobs_files_even_after_the_catalog_was_lost(site, tmp_path, folders):
    for name in "ab":
        assert run(site, job := queue_files(site, tmp_path / name, {f"{name}.txt": name}))["state"] == "completed"
        shutil.rmtree(tmp_path / name)
    for is_lost in (False, True):
        if is_lost:
            lose_catalog(site)
            assert site.run("rebuild").status == 0
            assert site.status(job)["state"] == "completed"
        assert site.run("audit").status == 0
        (rotten := folders["west"] / HOME / "b.txt").write_text("B")
        assert site.run("audit").status == 1
        assert (site.run("audit", "--repair").status, rotten.read_text()) == (0, "b")


@pytest.mark.slow
def test_a_job_that_ended_after_the_backup_is_completed_by_a_restore(site, tmp_path, folders):
    run(site, job := queue_files(site, tmp_path / "job", FILES), until="transfer-files")
    site.run("backup", tmp_path / "backup")
    assert run(site, job)["state"] == "completed"
    lose_catalog(site)
    site.run("import-catalog", tmp_path / "backup/catalog.db")

    assert site.run("rebuild").status == 0
    assert (site.status(job)["state"], list(site.watched.rglob(f"*{job}*"))) == ("completed", [])
    assert site.run("audit", "--json").json["verified"] >= 2 * len(FILES)


@pytest.mark.slow
def test_a_cold_store_alone_keeps_the_collections_manifest_among_the_records(site, tmp_path, rclone):
    (bucket := rclone.new_bucket()).configure(site, storage_class="DEEP_ARCHIVE")
    for name in "ab":
        status = run(site, job := queue_files(site, tmp_path / name, {f"{name}.txt": name}))
        assert status["state"] == "completed" and "is cold storage" in status["warnings"][0]
    assert MANIFEST_KEY not in bucket.keys()
    assert listed_paths(bucket.read(f".manifest/{job}_collection_manifest.json")) == ["a.txt", "b.txt"]


@pytest.mark.slow
def test_a_store_that_was_added_meanwhile_gets_the_files_too(site, tmp_path, folders):
    run(site, job := queue_files(site, tmp_path / "job", FILES), until="merge-collection-manifest")
    site.configure(replicas={"north": {"kind": "directory", "path": tmp_path / "north"}})
    assert "north: has no checked copy of 2 files" in run(site, job)["error"]["message"]
    assert retry(site, job)["state"] == "completed"
    assert (tmp_path / "north" / HOME / "a.txt").read_text() == "first"
