import json
import shutil
from datetime import date

import jsonschema
import pytest

from pipeline.formats.cular.collection import Collection, compare, files_of, merge, read_collection_manifest
from pipeline.formats.cular.config import read_config
from tests.support.manifests import queue, retry, run, write_request
from tests.support.needs import shared
from tests.support.notifiers import Jira, running
from tests.support.s3 import running_swift
from tests.support.site import make_tree

FOLDER = "test_depositor/test_collection"


def sample(name):
    return json.loads(shared(f"samples/cular/{name}").read_bytes())


def without(manifest, *keys):
    for file in files_of(manifest).values():
        for key in keys:
            file.pop(key, None)
    return manifest


@pytest.mark.slow
def test_the_ingest_run_gives_cornells_merged_manifest_in_three_stores(site, tmp_path, rclone):
    payload, manifest = shared("samples/cular/ingest-run/payload"), sample("ingest-run/_EM_ingest_manifest.json")
    for package in manifest["packages"]:
        package["source_path"] = str(payload)
    make_tree(tmp_path, {"_EM_ingest_manifest.json": json.dumps(manifest), f"archival0x/{FOLDER}": None})
    config = shutil.copy(shared("samples/cular/configs/expected_ingest_config.yaml"), tmp_path)
    key = f"{FOLDER}/_EM_test_depositor_test_collection.json"
    with running_swift(tmp_path / "swift") as swift, running(Jira(tmp_path / "jira")) as jira:
        jira.configure(site)
        jira.tickets["CULAR-xxxx"] = []
        buckets = {"s3": swift.new_bucket(), "s3-west": rclone.new_bucket(), "wasabi": rclone.new_bucket()}
        for name, bucket in buckets.items():
            bucket.configure(site, name)
            bucket.write(key, shared("samples/cular/ingest-run/_EM_collection_manifest.json").read_bytes())
        job = queue(site, config)
        site.serve_until_idle()
        status = site.status(job)
        assert (status["state"], status["aip"], status["path"]) == ("completed", None, None), status
        expected = without(sample("ingest-run/_EM_merged_collection_manifest.json"), "tool_version")
        for bucket in buckets.values():
            merged = json.loads(bucket.read(key))
            assert date.fromisoformat(files_of(merged)["3/three.txt"]["ingest_date"])
            assert without(merged, "tool_version", "ingest_date") == expected
            for path in files_of(manifest):
                assert bucket.read(f"{FOLDER}/{path}") == (payload / path).read_bytes()
        site.run("notices", "send")
    assert "The collection: number_packages is 1, but the manifest lists 2." in status["warnings"]
    # The sample has no payload for the collection's earlier files.
    assert sum("6 files of the collection missing there" in warning for warning in status["warnings"]) == 3
    told = jira.statuses("CULAR-xxxx")
    assert [status.split()[0] for _, status in told] == ["Queued", *["Started", "Completed"] * 6, "Finished"]
    assert all(job in body and FOLDER in body for body in jira.tickets["CULAR-xxxx"])


@pytest.mark.slow
def test_the_spec_example_has_a_missing_and_an_unlisted_file_and_can_be_mended(site, tmp_path, rclone):
    (bucket := rclone.new_bucket()).configure(site)
    manifest = sample("spec-example/manifest_ingest.json")
    assert "source_path is missing or blank" in site.run("queue", write_request(tmp_path, manifest), "--yes").err
    manifest["packages"][0]["source_path"] = str(payload := shared("samples/cular/spec-example/payload").resolve())
    status = run(site, job := queue(site, write_request(tmp_path, manifest)))
    assert status["error"]["message"].split("\n")[1:] == [
        f"a_file: is missing from {payload}.",
        f"{payload}/a_file.txt: is not in the manifest.",
    ]
    assert bucket.keys() == []
    [queued] = site.watched.glob("failed/*/ingest_manifest.json")
    queued.write_text(queued.read_text().replace('"a_file"', '"a_file.txt"'))
    assert retry(site, job)["state"] == "completed"
    stored = json.loads(bucket.read("DEPOSITOR/EXAMPLE_COLLECTION_1/_EM_DEPOSITOR_EXAMPLE_COLLECTION_1.json"))
    jsonschema.validate(stored, sample("schemas/manifest_schema_storage.json"))
    theirs = files_of(sample("spec-example/manifest_storage.json"))
    assert files_of(stored)["foo/bar.xml"]["sha1"] == theirs["foo/bar.xml"]["sha1"]
    assert files_of(stored)["a_file.txt"]["md5"] == theirs["a_file"]["md5"]


def test_the_fixity_samples():
    manifest = sample("fixity/collection_manifest.json")
    collection, listed = Collection(manifest["depositor"], manifest["collection_id"]), files_of(manifest)
    assert compare(collection, listed, files_of(sample("fixity/s3.json"))) == ([], {}, [])
    missing, changed, unlisted = compare(collection, listed, found := files_of(sample("fixity/sfs_mismatch.json")))
    [old_name], [new_name], [sentence] = missing, unlisted, changed.values()
    assert listed[old_name]["sha1"] == found[new_name]["sha1"]
    assert "its SHA-1 is" in sentence


@pytest.mark.parametrize("name", ["storage/arXiv.json", "fixity/collection_manifest.json"])
def test_a_stored_manifest_passes_through_a_merge_unchanged(name):
    stored = read_collection_manifest(shared(f"samples/cular/{name}").read_bytes(), name)
    assert merge([stored, stored]) == sample(name)


def test_the_other_configs():
    assert read_config(shared("samples/cular/configs/m2m_ingest_config.yaml").read_bytes(), "m2m").ticket is None
    periodic = shared("samples/cular/configs/expected_periodic_fixity_config.yaml")
    assert read_config(periodic.read_bytes(), "periodic").is_fixity_check
