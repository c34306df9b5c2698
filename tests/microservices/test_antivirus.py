"""Against a real clamd."""

import io
import zipfile
from pathlib import Path

import pytest

from tests.support import outputs
from tests.support.clamd import MARKER, confined, running_clamd
from tests.support.site import free_port, make_tree


def zipped(content, name="inner.txt"):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return buffer.getvalue()


def scanned(package):
    return {name: outcome for name, outcome, _ in outputs.events(package, "virus check")}


@pytest.mark.slow
def test_infected_files_fail_the_package_until_they_are_removed(site, tmp_path, clamd):
    site.configure(antivirus={"engine": "clamd", "address": clamd})
    files = {"good.txt": "fine", "bad.txt": MARKER, "metadata/notes.zip": zipped(MARKER), "empty": ""}
    package = site.ingest(make_tree(tmp_path / "mixed", files))

    assert package["error"]["code"] == "virus-found"
    assert "objects/bad.txt: holds Muniment.Test.Marker" in package["error"]["message"]
    assert "metadata/notes.zip" in package["error"]["message"]
    (Path(package["path"]) / "objects/bad.txt").unlink()
    (Path(package["path"]) / "metadata/notes.zip").unlink()
    site.run("retry", package["id"])
    assert scanned(site.status(package["id"])) == {"good.txt": "Pass", "empty": "Pass", "": "Fail"}


@pytest.mark.slow
def test_a_file_added_before_a_retry_is_scanned(site, tmp_path, clamd):
    site.configure(antivirus={"engine": "clamd", "address": clamd})
    site.edit_workflow("  - compile-mets", "  - {id: refuse, command: ['false']}\n  - compile-mets")
    package = site.ingest(make_tree(tmp_path / "letters", {"a.txt": "fine"}))
    (Path(package["path"]) / "objects/new.txt").write_bytes(MARKER)

    assert site.run("retry", package["id"]).status == 1
    assert site.status(package["id"])["error"]["code"] == "virus-found"


@pytest.mark.parametrize(
    ("options", "tcp"),
    [
        (["MaxFileSize 100K", "MaxScanSize 100K"], False),
        (["MaxFileSize 100K", "MaxScanSize 100K"], True),
        (["MaxFileSize 100K", "MaxScanSize 100K", "AlertExceedsMax yes"], False),
    ],
)
def test_what_clamd_skips_is_never_recorded_as_clean(site, tmp_path, options, tcp):
    hidden = b"a" * 300_000 + MARKER
    source = make_tree(tmp_path / "big", {"small.txt": "fine", "big.txt": hidden, "packed.zip": zipped(hidden)})
    (source / "nested.zip").write_bytes(zipped(zipped(hidden), "inner.zip"))
    with running_clamd(*options, port=free_port() if tcp else None) as address:
        site.configure(antivirus={"engine": "clamd", "address": address})
        package = site.ingest(source)

    assert scanned(package) == {"small.txt": "Pass"}
    assert {w.partition(":")[0] for w in package["warnings"] if "not scanned" in w} == {
        "objects/big.txt",
        "objects/packed.zip",
        "objects/nested.zip",
    }


def test_a_setting_says_whether_an_unscanned_file_stops_the_package(site, tmp_path):
    source = make_tree(tmp_path / "big", {"big.txt": b"a" * 3_000_000})
    with running_clamd("StreamMaxLength 100K", port=free_port()) as address:
        site.configure(antivirus={"engine": "clamd", "address": address, "unscanned": "fail"})
        error = site.ingest(source)["error"]

    assert error["code"] == "not-scanned"
    assert "objects/big.txt" in error["message"] and "INSTREAM size limit exceeded" in error["message"]


@pytest.mark.slow
def test_packages_wait_while_clamd_is_down(site, tmp_path):
    port = free_port()
    site.configure(antivirus={"engine": "clamd", "address": f"127.0.0.1:{port}"})
    assert "Start clamav-daemon" in site.run("doctor").out
    site.start_daemon()
    site.drop(make_tree(tmp_path / "letters", {"a.txt": "fine"}))
    site.wait_until("letters", "waiting", "scan-viruses")

    with running_clamd(port=port):
        assert scanned(site.wait_until("letters", "completed")) == {"a.txt": "Pass"}


@pytest.mark.slow
@pytest.mark.parametrize("descriptors", ["replaced", "dropped", "hung up"])
def test_files_are_streamed_to_a_clamd_that_is_refused_their_descriptors(site, tmp_path, clamd, descriptors):
    with confined(clamd, descriptors) as address:
        site.configure(antivirus={"engine": "clamd", "address": address})
        good = site.ingest(make_tree(tmp_path / "good", {"a.txt": "fine", "b.txt": "fine too"}))
        assert good["state"] == "completed" and scanned(good) == {"a.txt": "Pass", "b.txt": "Pass"}
        assert site.ingest(make_tree(tmp_path / "bad", {"a.txt": MARKER}))["error"]["code"] == "virus-found"
        doctor = site.run("doctor")

    assert doctor.status == 0 and "StreamMaxLength" in doctor.out


@pytest.mark.slow
def test_a_file_too_large_to_stream_is_not_called_clean(site, tmp_path):
    with running_clamd("StreamMaxLength 100K") as real, confined(real, "replaced") as address:
        site.configure(antivirus={"engine": "clamd", "address": address})
        package = site.ingest(make_tree(tmp_path / "big", {"a.txt": "fine", "big.txt": b"a" * 3_000_000 + MARKER}))

    assert scanned(package) == {"a.txt": "Pass"}
    assert any("big.txt" in warning and "StreamMaxLength" in warning for warning in package["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize(("descriptors", "status", "verdict"), [("replaced", 1, "problem"), ("passed", 0, "warning")])
def test_doctor_is_not_content_with_a_clamd_that_answers_but_cannot_scan(site, clamd, descriptors, status, verdict):
    before = sorted(site.watched.iterdir())
    with confined(clamd, descriptors, streams="stream: Can't create temporary file ERROR") as address:
        site.configure(antivirus={"engine": "clamd", "address": address})
        doctor = site.run("doctor")

    (said,) = (line for line in doctor.out.splitlines() if "Can't create temporary file" in line)
    assert doctor.status == status and verdict in said.lower()
    assert sorted(site.watched.iterdir()) == before
