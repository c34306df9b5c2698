import io
import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.errors import Failure
from pipeline.formats.cular.ingest_manifest import read_ingest_manifest
from tests.support.manifests import manifest_for, write_request

FILES = {"a.txt": "a", "b/c.txt": "c"}


@pytest.mark.parametrize(("typed", "status"), [("Y\n", 0), ("what?\nyes\n", 0), ("n\n", 1), ("", 2)])
def test_it_shows_the_buckets_and_asks(site, tmp_path, monkeypatch, typed, status):
    site.configure(replicas={"s3": {"kind": "s3", "bucket": "trial", "endpoint": "http://127.0.0.1:1"}})
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    result = site.run("queue", write_request(tmp_path, manifest_for(FILES), FILES))
    summary, question, _ = result.out.partition("Queue ingest? (Y/N)")
    assert question and "bucket trial at http://127.0.0.1:1" in summary and "1 package, 2 files, 2 bytes" in summary
    assert (result.status, len(site.status())) == (status, int(status == 0))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("ticket_id", "ticketid", "config.yml:4: unknown key 'ticketid'. Did you mean 'ticket_id'?"),
        ("collection: films", "collection: film", "Make them agree"),
        ("collection: films", "", "it needs a value for collection"),
        ("collection: films", "collection: films\n:collection: films", "already given on line 2"),
        ("collection: films", "collection: films\n:dest_path: nowhere", "nowhere, is not a directory"),
        ("manifest.json", "source", "is not a file"),
        ("CULAR-1", "../myself", "is not a ticket's key"),
        ('"source"', '"config.yml"', "config.yml is not a directory"),
        ('"a.txt"', '"../config.yml"', "must be a plain relative path"),
        ('"a.txt"', '"/a.txt"', "must be a plain relative path"),
        ('"a.txt"', '"b/c.txt"', "b/c.txt: is listed 2 times"),
        ('"a.txt"', '"b"', "as a file, and as a folder"),
        ('"a.txt"', '"_EM_RMC_RMA_films.json"', "the collection's own manifest"),
        ('"a.txt"', f'"{"é" * 510}"', "longer than S3's"),
        ('"size": 1', '"size": -1', "Package 1, file 1 (a.txt): size must be a whole number"),
        ('"size": 1', '"size": 1, "size": 2', '"size" is given twice'),
        ('"sha1"', '"sha-1"', "Did you mean 'sha1'?"),
        ('"ab1",', '"ab1"', "manifest.json:1: this is not valid JSON"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_queued(site, tmp_path, folders, old, new, words):
    config = write_request(tmp_path, manifest_for(FILES), FILES)
    file = config if old in config.read_text() else tmp_path / "manifest.json"
    file.write_text(file.read_text().replace(old, new), "utf-8")
    result = site.run("queue", config, "--yes")
    assert (result.status, site.status()) == (2, []) and words in result.err


def test_a_site_with_no_store_queues_nothing(site, tmp_path):
    assert "No store is configured" in site.run("queue", write_request(tmp_path, manifest_for(FILES)), "--yes").err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_manifest_as_other_tools_write_it(encoding):
    manifest = manifest_for({"é.txt": "a"})
    expected = read_ingest_manifest(json.dumps(manifest).encode(), "m").content
    [file] = manifest["packages"][0]["files"]
    manifest["number_packages"] = "n/a"
    file.update(sha1=file["sha1"].upper(), size="1", md5=None)
    assert read_ingest_manifest(json.dumps([manifest], ensure_ascii=False).encode(encoding), "m").content == expected


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text("a./\0\ud800%", max_size=6),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["files", "filepath", "x"]), inner),
    max_leaves=4,
)


@pytest.mark.slow
@given(st.sampled_from(["depositor", "packages", "source_path", "files", "filepath", "size", "sha1"]), JSON)
def test_any_value_is_refused_or_gives_keys_inside_the_collection(key, value):
    manifest = manifest_for({"a.txt": "a"})
    assert len(read_ingest_manifest(json.dumps(manifest).encode(), "m").files) == 1
    [package] = manifest["packages"]
    next(record for record in (manifest, package, package["files"][0]) if key in record)[key] = value
    with suppress(Failure):
        read = read_ingest_manifest(json.dumps(manifest).encode(), "m")
        assert read.files
        for file in read.files:
            assert not {b"", b".", b".."} & set(read.collection.key(file["filepath"]).encode().split(b"/"))
