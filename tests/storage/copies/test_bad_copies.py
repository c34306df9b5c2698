"""Whoever meets a bad copy records it, as an audit does."""

import random
import shutil
from pathlib import Path

import pytest

from pipeline.catalog.copies import copies_of, stored_copy
from pipeline.catalog.database import open_catalog
from pipeline.catalog.files import stream_events
from pipeline.catalog.schema import packages
from pipeline.site import Site
from pipeline.storage.aip.reading import DamagedAip
from pipeline.storage.copies import audit
from pipeline.storage.copies.bad_copies import report_from_step, report_suspects
from pipeline.storage.copies.repair import NoGoodCopy
from pipeline.storage.copies.targets import OpenTargets
from pipeline.storage.retrieval import download
from pipeline.storage.retrieval.any_copy import open_reader
from tests.support.dashboard import serving
from tests.support.notifiers import MailServer, running
from tests.support.replica_fixtures import Folder
from tests.support.site import make_tree
from tests.support.trees import flip, truncate


def known(site, package):
    """The state of each copy, the number of failed checks among the events, and the number of alarms."""
    catalog = open_catalog(Site.open(site.root))
    states = {copy.target: copy.state for copy in copies_of(catalog, package["id"])}
    failed = [event for event in stream_events(catalog, package["id"]) if event.outcome == "Fail"]
    return states, len(failed), site.log().count("ALARM")


@pytest.mark.parametrize("command", [["missing"], ["list"], ["ls", "far"]])
@pytest.mark.parametrize(("harm", "state"), [(Path.unlink, "missing"), (truncate, "damaged")])
def test_a_listing_records_what_it_finds_once(site, letters, far, command, harm, state):
    package = site.ingest(letters)
    harm(far.file(Path(package["aip"]).name))
    for _ in range(2):
        assert "verified" not in site.run("replicas", *command).out
        assert known(site, package) == ({"store": "verified", "far": state}, 1, 1)


@pytest.mark.slow
def test_a_listing_of_one_folder_says_nothing_of_the_rest(site, letters, far):
    package = site.ingest(letters)
    assert site.run("replicas", "ls", "far", "elsewhere").status == 0
    assert known(site, package) == ({"store": "verified", "far": "verified"}, 0, 0)


@pytest.mark.parametrize("command", [["sync"], ["push", "letters"]])
@pytest.mark.parametrize("form", ["zip", "folder"])
def test_a_replication_that_finds_no_good_copy_says_so_of_each(site, letters, far, command, form):
    site.configure(store={"format": form})
    package = site.ingest(letters)
    flip(Path(package["aip"], "" if form == "zip" else "data/objects/a.txt"))
    far.remove(far.keys()[0])
    assert site.run("replicas", *command).status == 1
    assert known(site, package) == ({"store": "damaged", "far": "missing"}, 2, 2)


def test_a_push_tells_of_the_damage_that_it_mends(site, letters, far):
    package = site.ingest(letters)
    flip(far.file(far.keys()[0]))
    assert site.run("replicas", "push", "letters").status == 0
    assert known(site, package) == ({"store": "verified", "far": "verified"}, 1, 1)


@pytest.mark.parametrize("options", [[], ["--originals"], ["--file", "a.txt"]])
def test_get_records_the_copy_that_it_passes_over(site, letters, far, tmp_path, options):
    package = site.ingest(letters)
    flip(Path(package["aip"]), b"Dear A")
    assert site.run("get", "letters", tmp_path / "back", *options).status == 0
    assert known(site, package) == ({"store": "damaged", "far": "verified"}, 1, 1)


@pytest.mark.slow
def test_commands_mail_the_alarm_themselves(site, letters, far, tmp_path):
    aip = Path(site.ingest(letters)["aip"])
    aip.unlink()
    with running(MailServer(tmp_path / "mail")) as mail:
        mail.configure(site)
        site.run("get", "letters", tmp_path / "back")
        far.remove(aip.name)
        site.run("replicas", "missing")
        by_get, by_listing = (message["Subject"] for message in mail.messages)
    assert "Found by the command get" in by_get and "Found by a listing" in by_listing


@pytest.mark.slow
def test_the_step_replicate_records_the_damage_that_stops_it(site, letters, far, tmp_path):
    site.ingest(make_tree(tmp_path / "earlier", {"a.txt": "a"}))
    far.root.rename(tmp_path / "unmounted")
    package = site.ingest(letters)
    flip(Path(package["aip"]))
    (tmp_path / "unmounted").rename(far.root)
    site.serve_until_idle()
    assert site.status(package["id"])["error"]["code"] == "stored-aip-damaged"
    assert known(site, package) == ({"store": "damaged"}, 1, 1)


def test_a_repair_records_a_bad_source_that_the_budget_would_not_reach(site, letters, far, tmp_path):
    package = site.ingest(letters)
    flip(aip := Path(package["aip"]))
    flip(far.file(aip.name))
    assert site.run("audit", "--repair", "--max-bytes", "1kB").status == 1
    assert known(site, package) == ({"store": "damaged", "far": "damaged"}, 2, 1)


def test_an_audit_reports_a_copy_that_another_reader_marks_meanwhile(site, letters, far, tmp_path, monkeypatch):
    flip(Path(site.ingest(letters)["aip"]))
    genuine = audit.verify

    def after_a_get(targets, copy):
        site.run("get", "letters", tmp_path / f"back-{copy.target}")
        return genuine(targets, copy)

    monkeypatch.setattr(audit, "verify", after_a_get)
    assert (site.run("audit").status, site.log().count("ALARM")) == (1, 1)


@pytest.mark.slow
def test_what_is_not_mounted_is_not_damage(site, letters, far, tmp_path):
    package = site.ingest(letters)
    site.configure(replicas={"new": Folder(tmp_path / "new").settings})
    for mounted in (far.root, site.root / "store"):
        shutil.rmtree(mounted)
        mounted.mkdir()
    for command in ("missing", "list", "sync", "push letters", "ls far"):
        assert site.run("replicas", *command.split()).status != 0
    assert site.run("get", "letters", tmp_path / "back").status == 3
    assert known(site, package) == ({"store": "verified", "far": "verified"}, 0, 0)


def test_a_readers_own_mistake_is_not_damage(site, letters):
    package, opened = site.ingest(letters), Site.open(site.root)

    def mistaken(aip):
        raise DamagedAip("So I think.")

    with open_reader(opened, open_catalog(opened), package["id"]) as reader, pytest.raises(NoGoodCopy):
        reader.inside_any(mistaken)
    assert known(site, package) == ({"store": "verified"}, 0, 0)


def test_an_aip_that_a_step_has_just_packed_anew_is_not_damage(site, letters, tmp_path):
    package, opened = site.ingest(letters), Site.open(site.root)
    shutil.copyfile(site.ingest(make_tree(tmp_path / "other", {"a.txt": "a"}))["aip"], package["aip"])
    catalog = open_catalog(opened)
    with catalog.begin() as connection:
        connection.execute(packages.update(), {"state": "running"})
    with OpenTargets(opened) as targets:
        assert report_suspects(targets, catalog, [stored_copy(catalog, package["id"])], "a download") == []
    report_from_step(opened, stored_copy(catalog, package["id"]), "a-later-step")
    assert known(site, package) == ({"store": "damaged"}, 1, 1)


@pytest.mark.slow
def test_the_dashboard_serves_from_each_kind_of_target_until_that_is_damaged_too(site, place, tmp_path):
    site.configure(replicas={"far": place.settings})
    content = random.Random(str(tmp_path)).randbytes(download.BLOCK + 1000)
    package = site.ingest(make_tree(tmp_path / "film", {"reel.bin": content}))
    good = (aip := Path(package["aip"])).read_bytes()
    aip.unlink()
    with serving(site) as served:
        program, one = served.api("viewer"), f"/api/v1/packages/{package['id']}"
        (file,) = program.get(f"{one}/files?show=originals").json()["items"]
        answers = [program.get(f"{one}/files/{file['number']}/content"), program.get(f"{one}/aip")]
        assert [answers[0].content == content, answers[1].content == good] == [True, True]
        assert program.get(f"{one}/aip", headers={"Range": "bytes=-2000"}).content == good[-2000:]
        flip(place.file(aip.name), content[:16])
        assert program.get(f"{one}/aip", headers={"Range": "bytes=0-"}).status_code == 503
    states, failed, alarms = known(site, package)
    # Swift withdraws an object in which it notices rot, so there it may be missing.
    assert (states["store"], states["far"] in ("damaged", "missing"), failed, alarms) == ("missing", True, 2, 2)
