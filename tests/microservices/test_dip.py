"""The DIP, and its upload to a stand-in AtoM."""

import os
import re
import shutil
import subprocess
import threading
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.base.ids import new_id
from pipeline.processing.dip_contents import dip_name, slug_in
from tests.microservices.test_gates import choices
from tests.support import outputs
from tests.support.atom import SLUG, read_dip, running_atom
from tests.support.needs import program
from tests.support.site import COMMAND, free_port, wait_for
from tests.support.standard_workflow import GATES, LETTERS, approve_until, bitmap, deposit, folder_at, straight_through

JPEG = b"\xff\xd8\xff"


@pytest.fixture
def atom(site, tmp_path):
    with running_atom(tmp_path / "sword") as server:
        site.configure(atom=server.settings)
        yield server


def shown(package):
    return read_dip(Path(package["dip"]))["items"]


@pytest.mark.slow
@pytest.mark.parametrize("status", [202, 302])
def test_atom_loads_the_dip_with_its_titles(site, atom, status):
    atom.accepted = status
    metadata = "filename,dc.title,dc.subject,dc.subject,Box\nobjects/scans/p.bmp,A picture,Art,Grey,7\n"
    files = {"scans/p.bmp": bitmap(), "été?.txt": "Summer\n", "metadata/metadata.csv": metadata}
    package = straight_through(site, files, "Fête [1986] 祭")
    (loaded,) = atom.run_jobs()

    assert (loaded["slug"], loaded["aip"]) == (SLUG, ("Fete_1986_", package["id"]))
    assert loaded["parent"] == {"title": "Fête [1986] 祭"}
    assert set(loaded["items"]) == {"A picture", "été?.txt"}
    picture, text = loaded["items"]["A picture"], loaded["items"]["été?.txt"]
    assert (picture["subject"], picture["puid"], picture["preservation copy"]) == (["Art", "Grey"], "fmt/116", True)
    assert picture["digital object"][1].startswith(JPEG) and picture["ingested"]
    assert (text["file name"], text["digital object"][1]) == ("été?.txt", b"Summer\n")
    assert Path(package["dip"]).parent == site.root / "outbox/dip/uploaded"
    assert len(os.listdir(f"{package['dip']}/thumbnails")) == 1
    assert [outcome for _, outcome, _ in outputs.events(package, "dissemination")] == ["queued"]


@pytest.mark.slow
def test_without_atom_the_dip_waits_in_the_outbox_for_a_later_upload(site, tmp_path):
    package = straight_through(site, LETTERS)
    dip = Path(package["dip"])
    assert dip == site.root / f"outbox/dip/letters-{package['id']}"
    assert outputs.events(package, "dissemination") == []

    with running_atom(tmp_path / "sword") as atom:
        site.configure(atom=atom.settings)
        assert [site.run("upload-dip", name).status for name in ("nothing", dip, dip.name)] == [2, 0, 2]
        assert [set(loaded["items"]) for loaded in atom.run_jobs()] == [{"a.txt", "b.txt", "c.txt"}]


@pytest.mark.slow
def test_a_copy_from_a_service_file_is_named_for_the_original(site):
    package = straight_through(site, {"objects/a.bmp": bitmap(1), "service/a.bmp": bitmap(2), "objects/b.txt": "B\n"})

    assert set(shown(package)) == {"a.bmp", "b.txt"}
    assert shown(package)["a.bmp"]["digital object"][1].startswith(JPEG)


@pytest.mark.slow
def test_a_hand_made_access_copy_is_shown_and_kept(site):
    long = "n" * 246
    files = {f"objects/{long}.bmp": bitmap(), f"access/{long}.txt": "A transcript\n"}
    package = straight_through(site, files)

    ((name, content),) = [item["digital object"] for item in shown(package).values()]
    assert (len(name), name[-4:], content) == (255, ".txt", b"A transcript\n")
    assert outputs.faults(package, deposit(site, files)) == []


@pytest.mark.slow
def test_access_copies_deleted_or_replaced_at_the_last_gate(site):
    package, folder = folder_at(site, {"closed.bmp": bitmap(1), "masked.bmp": bitmap(2)}, GATES[-1])
    next(folder.glob("DIP/objects/*closed*")).unlink()
    masked = next(folder.glob("DIP/objects/*masked*"))
    masked.unlink()
    masked.with_suffix(".txt").write_text("Redacted\n")
    package = approve_until(site, package)

    assert {title: item["digital object"][1] for title, item in shown(package).items()} == {"masked.bmp": b"Redacted\n"}
    assert any("closed.bmp is not in the DIP" in warning for warning in package["warnings"])
    assert b"Redacted\n" in outputs.payload(package).values()
    assert os.listdir(f"{package['dip']}/thumbnails") == []
    assert outputs.faults(package) == []


@pytest.mark.slow
def test_files_whose_rights_forbid_it_are_not_shown(site):
    rights = (
        "file,basis,grant_act,grant_restriction,grant_end_date\n"
        "objects/a.txt,donor,Disseminate,Disallow,open\n"
        "objects/1921/b.txt,donor,publish,disallow,2001-01-01\n"
        "objects/c.txt,donor,delete,disallow,\n"
    )
    package = straight_through(site, LETTERS | {"metadata/rights.csv": rights})

    assert set(shown(package)) == {"b.txt", "c.txt"}
    assert "a.txt" in outputs.objects(package)


@pytest.mark.slow
def test_a_deposit_can_hold_its_dip_back(site, atom):
    no_upload, preservation_only = "6eb8ebe7-fab3-4e4c-b9d7-14de17625baa", "612e3609-ce9a-4df6-a9a3-63d634d2d934"
    kept = straight_through(site, LETTERS | {"processingMCP.xml": choices(no_upload)}, "kept")
    none = straight_through(site, LETTERS | {"processingMCP.xml": choices(preservation_only)}, "none")

    assert set(shown(kept)) == {"a.txt", "b.txt", "c.txt"}
    assert (none["state"], none["dip"], atom.posts) == ("completed", None, 0)


@pytest.mark.slow
def test_an_unknown_slug_is_mended_in_the_package(site, atom):
    package = straight_through(site, LETTERS | {"metadata/accessSystemId.txt": "wrong\n"})
    assert package["error"]["code"] == "atom-refused" and "'wrong'" in package["error"]["message"]
    assert os.listdir(atom.folder) == []

    atom.slugs.add("series-2")
    Path(package["path"], "metadata/accessSystemId.txt").write_text(f"{atom.url}/index.php/series-2\r\n", "utf-16")
    site.run("retry", package["id"])
    assert site.status("letters")["state"] == "completed"
    assert [loaded["slug"] for loaded in atom.run_jobs()] == ["series-2"]


@pytest.mark.slow
def test_the_package_waits_until_atom_is_well(site, tmp_path):
    port = free_port()
    with running_atom(tmp_path / "sword", port) as atom:
        site.configure(atom=atom.settings | {"password": "a wrong secret"})
    assert "does not answer" in straight_through(site, LETTERS)["message"]

    def retried():
        site.run("retry", site.status("letters")["id"])
        return site.status("letters")

    with running_atom(tmp_path / "sword", port) as atom:
        assert "refuses the login" in retried()["message"]
        assert "refuses the login" in " ".join(site.run("doctor").out.split())
        site.configure(atom=atom.settings)
        assert "takes the login" in " ".join(site.run("doctor").out.split())
        atom.may_create = atom.worker_runs = False
        assert "may not create" in retried()["message"]
        atom.may_create = True
        assert "job worker" in retried()["message"]
        atom.worker_runs = True
        assert retried()["state"] == "completed"
        assert len(atom.run_jobs()) == 1
    assert "a wrong secret" not in site.log()


@pytest.mark.slow
@pytest.mark.parametrize("collected", [True, False])
def test_a_kill_during_the_upload_causes_no_second_one(site, atom, collected):
    killed = threading.Event()
    atom.on_queued = lambda: not killed.wait(120)
    command = [*COMMAND, "--site", site.root, "ingest", deposit(site, LETTERS), "--workflow=standard", "--approve-all"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as ingest:
        try:
            wait_for(lambda: atom.queue, "the upload")
        finally:
            ingest.kill()
            killed.set()
    if collected:
        atom.run_jobs()
    site.serve_until_idle()
    package = site.status("letters")

    assert (package["state"], atom.posts) == ("completed", 1)
    assert len(outputs.events(package, "dissemination")) == collected
    assert any("answer was lost" in warning for warning in package["warnings"]) != collected


@pytest.mark.slow
def test_a_change_after_the_upload_causes_no_second_one(site, atom, plugin):
    site.edit_workflow("  - store-aip", "  - explode\n  - store-aip", "standard.yml")
    package = straight_through(site, LETTERS)
    site.edit_workflow("  - explode\n", "", "standard.yml")
    Path(package["path"], "objects/late.txt").write_text("Late\n")
    site.run("retry", package["id"])
    package = site.status("letters")

    assert (package["state"], atom.posts) == ("completed", 1)
    assert any("after its DIP went to AtoM" in warning for warning in package["warnings"])
    assert len(outputs.events(package, "dissemination")) == 1


@pytest.mark.slow
def test_rsync_carries_the_dip(site, atom):
    program("rsync")
    site.configure(atom={"deposit_folder": None, "rsync_target": atom.folder})
    straight_through(site, LETTERS)

    assert [len(loaded["items"]) for loaded in atom.run_jobs()] == [3]


@given(st.text(max_size=300), st.binary(max_size=40))
def test_any_name_suits_a_header_and_any_text_gives_one_segment(name, data):
    package_id = new_id()

    assert re.fullmatch(rf"\w[\w.-]{{0,179}}-{package_id}", dip_name(name, package_id), re.ASCII)
    assert slug_in(b"https://atom.example.org/index.php/fonds-4?" + data.hex().encode()) == "fonds-4"
    assert len(slug_in(data)) <= len(data)


@pytest.mark.slow
@pytest.mark.parametrize("by_hand", [True, False])
def test_a_dip_that_was_uploaded_or_deleted_while_its_package_waited(site, atom, by_hand):
    atom.worker_runs = False
    package = straight_through(site, LETTERS)
    atom.worker_runs = True
    if by_hand:
        site.run("upload-dip", package["dip"])
    else:
        shutil.rmtree(package["dip"])
        site.run("retry", package["id"])
        assert site.status("letters")["error"]["code"] == "dip-missing"
    site.run("retry", package["id"])

    assert site.status("letters")["state"] == "completed"
    assert [len(loaded["items"]) for loaded in atom.run_jobs()] == [3]
