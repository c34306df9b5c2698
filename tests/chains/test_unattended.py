"""What comes out of the unattended workflow, and what it refuses."""

import hashlib
import os
import shutil
import zipfile
from pathlib import Path

import bagit
import pytest
from lxml import etree

from tests.support import outputs
from tests.support.site import make_tree

LETTERS = {"a.txt": "first letter\n", "1921/b.txt": "second letter\n"}


def md5(text):
    return hashlib.md5(text.encode()).hexdigest()


def test_a_folder_becomes_an_aip_in_quad_directories_and_a_sip(site, tmp_path):
    source = make_tree(tmp_path / "letters", LETTERS | {"metadata/notes.txt": "notes", "logs/scanner.log": "log"})
    result = site.run("ingest", source, "--json")
    package = result.json

    assert (result.status, package["error"], package["dip"]) == (0, None, None)
    digits = package["id"].replace("-", "")
    quads = [digits[start : start + 4] for start in range(0, 32, 4)]
    assert Path(package["aip"]) == site.root.joinpath("store", *quads, f"letters-{package['id']}.zip")
    assert outputs.objects(package) == {name: text.encode() for name, text in LETTERS.items()}
    assert outputs.payload(package)["logs/scanner.log"] == b"log"
    assert (source / "a.txt").read_text() == LETTERS["a.txt"]
    assert list(site.watched.glob("steps/*/*/*")) == []
    assert package["id"] in (site.root / "store/index.html").read_text()
    assert outputs.faults(package, source) == []


@pytest.mark.slow
def test_steps_that_did_not_run_say_so_and_record_nothing(site, tmp_path):
    package = site.ingest(make_tree(tmp_path / "letters", LETTERS))

    assert any("not scanned" in warning for warning in package["warnings"])
    assert outputs.events(package, "virus check") == outputs.events(package, "fixity check") == []
    shown = " ".join(site.run("status", package["id"][:8]).out.split())
    assert "scan-viruses skipped" in shown and "submit-to-vitam skipped" in shown


@pytest.mark.parametrize("version", ["2.1", "2.2", "2.3"])
def test_the_manifest_has_the_tree_and_the_settings(site, tmp_path, version):
    site.configure(seda={"version": version, "archival_agreement": "IC-7", "originating_agency": "R&D"})
    source = make_tree(tmp_path / "letters", LETTERS)
    package = site.ingest(source)

    manifest = etree.fromstring(zipfile.ZipFile(package["seda"][0]).read("manifest.xml"))
    assert etree.QName(manifest).namespace.endswith(version)
    assert manifest.findtext("{*}ArchivalAgreement") == "IC-7"
    assert manifest.findtext(".//{*}OriginatingAgencyIdentifier") == "R&D"
    (leaf,) = manifest.xpath("//*[local-name()='Title' and .='b.txt']")
    assert [unit.findtext("*/{*}Title") for unit in leaf.iterancestors("{*}ArchiveUnit")] == [
        "b.txt",
        "1921",
        "letters",
    ]
    assert outputs.faults(package, source) == []


def test_the_store_can_hold_plain_folders(site, tmp_path):
    site.configure(store={"format": "folder"})
    package = site.ingest(make_tree(tmp_path / "letters", LETTERS))

    assert Path(package["aip"]).is_dir()
    assert set(outputs.objects(package)) == set(LETTERS)


@pytest.mark.slow
def test_a_lone_file_goes_into_objects(site, tmp_path):
    (tmp_path / "deed.txt").write_text("a deed")
    site.drop(tmp_path / "deed.txt")
    site.serve_until_idle()

    assert outputs.objects(site.status("deed.txt")) == {"deed.txt": b"a deed"}


def test_loose_content_never_overwrites_what_is_in_objects(site, tmp_path):
    package = site.ingest(make_tree(tmp_path / "both", {"objects/a.txt": "inner", "a.txt": "loose"}))

    assert outputs.objects(package) == {"a.txt": b"inner", "a-1.txt": b"loose"}


def test_strict_structure_refuses_loose_content(site, tmp_path):
    site.edit_workflow("- verify-structure", "- {run: verify-structure, options: {strict: yes}}")
    error = site.ingest(make_tree(tmp_path / "letters", LETTERS))["error"]

    assert error["code"] == "structure-invalid"
    assert "a.txt: belongs at objects/a.txt" in error["message"]


def test_every_checksum_mismatch_is_reported(site, tmp_path):
    listing = f"{md5('x')}  a.txt\n{md5('y')}  1921/b.txt\n{md5('z')}  gone.txt\n"
    result = site.run("ingest", make_tree(tmp_path / "letters", LETTERS | {"metadata/checksum.md5": listing}))

    (report,) = (site.watched / "failed").glob("*.report.txt")
    assert result.status == 1
    for name in ("objects/a.txt", "objects/1921/b.txt", "gone.txt", "retry/"):
        assert name in report.read_text()


def test_system_files_go_with_a_record_and_unsafe_names_change(site, tmp_path):
    files = {"Thumbs.db": "x", ".hidden": "kept", "what?/x:1.txt": "one", "what?/x?1.txt": "two", "café.txt": "three"}
    source = make_tree(tmp_path / "odd", files)
    package = site.ingest(source)

    assert outputs.objects(package) == {
        ".hidden": b"kept",
        "what-/x-1.txt": b"one",
        "what-/x-1-1.txt": b"two",
        "café.txt": b"three",
    }
    assert ["Thumbs.db" in text for _, _, text in outputs.events(package, "deletion")] == [True]
    assert outputs.faults(package, source) == []


def test_an_unidentified_file_is_a_warning(site, tmp_path):
    package = site.ingest(make_tree(tmp_path / "odd", {"noise.zzz9": b"\x00\xfe\x01\x93" * 50, "a.txt": "text\n"}))

    assert [w for w in package["warnings"] if "not identified" in w and w.startswith("objects/noise.zzz9")]
    identified = {name: outcome for name, outcome, _ in outputs.events(package, "format identification")}
    assert identified == {"noise.zzz9": "Not identified", "a.txt": "Positive"}


@pytest.mark.slow
def test_bag_info_is_kept_and_a_bag_is_verified(site, tmp_path):
    source = make_tree(tmp_path / "bag", LETTERS)
    bagit.make_bag(str(source), {"Source-Organization": "A <parish> & co"}, checksums=["md5", "sha1"])
    package = site.ingest(source)

    assert outputs.mets(package).findtext(".//Source-Organization") == "A <parish> & co"
    assert ("data/a.txt", "Pass") in [event[:2] for event in outputs.events(package, "fixity check")]
    assert {"logs/BagIt/bag-info.txt", "metadata/manifest-md5.txt"} <= outputs.payload(package).keys()


def test_a_file_that_changes_after_arrival_is_never_sent_or_stored(site, tmp_path, plugin):
    site.edit_workflow("  - build-seda", "  - rot\n  - build-seda")
    package = site.ingest(make_tree(tmp_path / "letters", LETTERS))

    assert (package["step"], package["error"]["code"]) == ("build-seda", "package-changed")
    assert "objects/a.txt" in package["error"]["message"]
    assert (package["aip"], list((site.root / "outbox/seda").iterdir())) == (None, [])


@pytest.mark.slow
def test_a_late_file_keeps_the_working_copy_and_a_retry_takes_it_in(site, tmp_path, plugin):
    site.edit_workflow("  - delete-working-copy", "  - late-file\n  - delete-working-copy")
    package = site.ingest(make_tree(tmp_path / "letters", LETTERS))
    assert "objects/late.txt: arrived after" in package["error"]["message"]

    assert site.run("retry", package["id"]).status == 0
    assert set(outputs.objects(site.status(package["id"]))) == {*LETTERS, "late.txt"}
    assert (site.root / "store/index.html").read_text().count("<tr><td>") == 1


@pytest.mark.slow
def test_the_working_copy_stays_if_the_aip_has_gone(site, tmp_path):
    step = f"  - {{id: lose, command: [find, '{site.root}/store', -name, '*.zip', -delete]}}\n"
    site.edit_workflow("  - delete-working-copy", f"{step}  - delete-working-copy")
    package = site.ingest(make_tree(tmp_path / "letters", LETTERS))

    assert package["error"]["code"] == "file-unaccounted"
    assert (Path(package["path"]) / "objects/a.txt").exists()
    site.run("retry", package["id"])
    assert set(outputs.objects(site.status(package["id"]))) == set(LETTERS)


@pytest.mark.slow
def test_nothing_is_written_into_a_bare_mount_point(site, tmp_path):
    shutil.move(site.root / "store", tmp_path / "unmounted")
    (site.root / "store").mkdir()
    result = site.run("ingest", make_tree(tmp_path / "letters", LETTERS), "--json")

    assert (result.status, result.json["step"], os.listdir(site.root / "store")) == (3, "store-aip", [])
    assert site.run("doctor").status == 1
    os.replace(tmp_path / "unmounted", site.root / "store")
    site.serve_until_idle()
    assert site.status("letters")["state"] == "completed"


def test_a_name_made_of_markup_is_text_in_the_index(site, tmp_path):
    site.ingest(make_tree(tmp_path / "a&b <i>", LETTERS))

    assert ">a&amp;b -i-</a>" in (site.root / "store/index.html").read_text()
