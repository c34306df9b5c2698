"""No route hands out bytes that are not proved, and the damage that a download meets is recorded."""

import io
import os
import random
import shutil
import zipfile
from contextlib import suppress
from pathlib import Path

import httpx
import pytest

from pipeline.catalog.files import stream_events
from pipeline.storage.retrieval import download
from tests.support.dashboard import serving
from tests.support.site import make_tree
from tests.support.trees import flip

pytestmark = pytest.mark.slow

BLOCK = 1 << 12
PNG = b"\x89PNG\r\n\x1a\n"


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(download, "BLOCK", BLOCK)
    download._proof_of.cache_clear()
    yield
    download._proof_of.cache_clear()


def rot(file, at=b"precious"):
    """One bit, with the size and the date kept."""
    before = file.stat()
    flip(file, at)
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))


def received(client, path, **headers):
    """The status, the bytes that arrived, and whether the answer was complete."""
    data = b""
    with client.stream("GET", path, headers=headers) as answer:
        with suppress(httpx.RemoteProtocolError):
            for chunk in answer.iter_raw():
                data += chunk
            return answer.status_code, data, True
        return answer.status_code, data, False


class Stored:
    """A stored package with one picture, whose middle has the word that `rot` harms."""

    def __init__(self, site, tmp_path, form, replicated):
        site.configure(store={"format": form})
        if replicated:
            site.configure(replicas={"vault": {"kind": "directory", "path": tmp_path / "vault"}})
        noise = random.Random(1).randbytes(5 * BLOCK)
        self.content = PNG + noise + b"precious" + noise
        package = site.ingest(make_tree(tmp_path / "papers", {"a.png": self.content}))
        self.id, self.aip = package["id"], Path(package["aip"])
        self.in_store = self.aip if form == "zip" else self.aip / "data/objects/a.png"
        self.replica = next(tmp_path.glob("vault/*.zip"), None)
        self.page = f"/packages/{self.id}"

    def routes(self, person):
        number = person.get(f"/api/v1{self.page}/files?show=originals").json()["items"][0]["number"]
        file = f"{self.page}/files/{number}"
        return {"aip": f"{self.page}/aip", "file": f"{file}/content", "picture": f"{file}/picture"}

    def states(self, person):
        return {copy["target"]: copy["state"] for copy in person.get(f"/api/v1{self.page}").json()["copies"]}

    def picture_in(self, route, data):
        return (
            zipfile.ZipFile(io.BytesIO(data)).read(f"papers-{self.id}/data/objects/a.png") if route == "aip" else data
        )


@pytest.mark.parametrize("downloaded_before", [False, True])
@pytest.mark.parametrize("route", ["aip", "file", "picture"])
@pytest.mark.parametrize("form", ["zip", "folder"])
def test_a_replica_stands_in_for_a_damaged_copy_which_is_recorded(site, tmp_path, form, route, downloaded_before):
    stored = Stored(site, tmp_path, form, replicated=True)
    with serving(site) as served:
        person = served.person("viewer")
        path = stored.routes(person)[route]
        if downloaded_before:
            assert stored.picture_in(route, person.get(path).content) == stored.content
        rot(stored.in_store)
        for _ in range(2):
            assert stored.picture_in(route, person.get(path).content) == stored.content
        assert stored.states(person) == {"store": "damaged", "vault": "verified"}
        assert "Downloads come from vault." in person.get(stored.page).text
        failed = [event.detail for event in stream_events(served.catalog, stored.id) if event.outcome == "Fail"]
        assert failed == ["Check of the copy in store, by a download."]
        assert site.log().count("ALARM") == 1

        rot(stored.replica)
        status, data, complete = received(person, path)
        assert status == 503 or (not complete and b"qrecious" not in data)
        assert stored.states(person) == {"store": "damaged", "vault": "damaged"}
        for path in stored.routes(person).values():
            refusal = person.get(path, headers={"Range": "bytes=0-9"})
            assert refusal.status_code == 503 and f"muniment audit --repair {stored.id}" in refusal.text
        assert "No good copy can be read" in person.get(stored.page).text


@pytest.mark.parametrize("downloaded_before", [False, True])
def test_no_range_of_a_damaged_aip_holds_a_wrong_byte(site, tmp_path, downloaded_before):
    stored = Stored(site, tmp_path, "zip", replicated=False)
    good = stored.aip.read_bytes()
    at = good.index(b"precious")
    with serving(site) as served:
        program, path = served.api("viewer"), f"/api/v1{stored.page}/aip"
        if downloaded_before:
            assert program.get(path).content == good
        rot(stored.aip)
        assert program.get(path, headers={"Range": f"bytes={at}-{at + 9}"}).status_code == 503
        assert stored.states(program) == {"store": "damaged"}
        assert program.get(path, headers={"Range": f"bytes={len(good) - 5}-"}).status_code == 503
        stored.aip.write_bytes(good)
        assert program.get(path).status_code == 503
        assert site.run("audit", stored.id).status == 0
        assert program.get(path).content == good


def test_ranges_are_answered_as_http_asks(site, tmp_path):
    stored = Stored(site, tmp_path, "zip", replicated=False)
    good, dice = stored.aip.read_bytes(), random.Random(2)
    with serving(site) as served:
        program, path = served.api("viewer"), f"/api/v1{stored.page}/aip"
        edges = [0, 1, BLOCK - 1, BLOCK, BLOCK + 1, 3 * BLOCK, len(good) - 1]
        for first, last in (sorted(dice.choices(edges, k=2)) for _ in range(20)):
            answer = program.get(path, headers={"Range": f"bytes={first}-{last}"})
            assert (answer.status_code, answer.content) == (206, good[first : last + 1])
            assert answer.headers["content-range"] == f"bytes {first}-{last}/{len(good)}"
        assert received(program, path, Range="bytes=-7") == (206, good[-7:], True)
        assert received(program, path, Range="bytes=7-99999999") == (206, good[7:], True)
        same = {"Range": "bytes=7-", "If-Range": answer.headers["etag"]}
        assert received(program, path, **same) == (206, good[7:], True)
        for odd in ({"Range": "bytes=7-", "If-Range": '"other"'}, {"Range": "bytes=0-1,5-6"}, {"Range": "bytes=9-2"}):
            assert received(program, path, **odd) == (200, good, True)
        assert received(program, path, Range=f"bytes={len(good)}-")[0] == 416


def test_a_download_of_a_folder_is_never_resumed_from_a_replica(site, tmp_path):
    stored = Stored(site, tmp_path, "folder", replicated=True)
    shutil.rmtree(stored.aip)
    with serving(site) as served:
        person = served.person("viewer")
        assert received(person, f"{stored.page}/aip", Range="bytes=100-") == (200, stored.replica.read_bytes(), True)
        assert stored.states(person)["store"] == "missing"


def test_an_unmounted_store_or_target_is_not_damage(site, tmp_path):
    stored = Stored(site, tmp_path, "zip", replicated=True)
    with serving(site) as served:
        person = served.person("viewer")
        routes = stored.routes(person)
        (site.root / "store").rename(tmp_path / "unmounted")
        for route, path in routes.items():
            assert stored.picture_in(route, person.get(path).content) == stored.content
        (tmp_path / "vault").rename(tmp_path / "unmounted too")
        for path in routes.values():
            assert "may not be mounted" in person.get(path).text
        assert stored.states(person) == {"store": "verified", "vault": "verified"}
    assert "ALARM" not in site.log()


def test_a_working_file_is_given_out_if_edited_but_not_if_damaged(served, gated):
    package = gated({"a.txt": "precious", "b.txt": "precious", "c.txt": "precious"})
    program, objects = served.api(), Path(served.site.status(package)["path"]) / "objects"
    listed = program.get(f"/api/v1/packages/{package}/files?show=originals").json()["items"]
    rot(objects / "a.txt")
    (objects / "b.txt").write_text("")
    (objects / "c.txt").write_text("edited")
    answers = [program.get(f"/api/v1/packages/{package}/files/{file['number']}/content") for file in listed]
    assert [answer.status_code for answer in answers] == [409, 409, 200]
    assert "a.txt no longer has the content" in answers[0].text and answers[2].content == b"edited"


def test_a_link_in_place_of_the_packages_folder_gives_no_file(served, gated, tmp_path):
    package, program = gated({"a.txt": "a"}), served.api()
    (file,) = program.get(f"/api/v1/packages/{package}/files?show=originals").json()["items"]
    (folder := Path(served.site.status(package)["path"])).rename(tmp_path / "moved")
    folder.symlink_to(make_tree(tmp_path / "elsewhere", {"objects/a.txt": "not the package's"}))
    assert program.get(f"/api/v1/packages/{package}/files/{file['number']}/content").status_code == 409


def test_a_download_that_breaks_off_is_logged_with_its_cause_and_no_traceback(site, tmp_path):
    stored = Stored(site, tmp_path, "zip", replicated=False)
    with serving(site) as served:
        assert received(served.person(), f"{stored.page}/aip")[2]
        rot(stored.in_store)
        status, _, is_complete = received(served.person(), f"{stored.page}/aip")
    log = (site.root / "var/logs/muniment.log").read_text()
    assert (status, is_complete) == (200, False)
    assert "A download from papers was broken off. No good copy" in log and "Traceback" not in log
