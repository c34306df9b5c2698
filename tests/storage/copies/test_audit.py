"""`muniment audit`, and the daemon's own."""

import shutil
from pathlib import Path

import pytest

from pipeline.catalog import copies
from pipeline.catalog.database import open_catalog
from pipeline.catalog.files import stream_events
from pipeline.formats.stored_zip import member_of
from pipeline.site import Site
from tests.support.notifiers import MailServer, running
from tests.support.replica_fixtures import Folder
from tests.support.site import make_tree, wait_for
from tests.support.trees import flip, snapshot, truncate


def audit(site, *options):
    result = site.run("audit", "--json", *options)
    return result.status, [(f["target"], f["state"], f["repaired_from"]) for f in result.json["findings"]]


def events(site, package):
    return list(stream_events(open_catalog(Site.open(site.root)), package["id"]))


@pytest.mark.slow
def test_a_flipped_a_truncated_and_a_deleted_replica_are_found_and_repaired(site, letters, place):
    site.configure(replicas={"far": place.settings})
    aip = Path(site.ingest(letters)["aip"])
    assert audit(site) == (0, [])
    for harm in (flip, truncate, None):
        harm(place.file(aip.name)) if harm else place.remove(aip.name)
        status, [(target, state, _)] = audit(site)
        # Swift notices rot by itself, and then withdraws the object.
        withdrawn = "tester" in place.settings.get("access_key", "")
        assert (status, target) == (1, "far")
        assert state == ("damaged" if harm else "missing") or (withdrawn and state == "missing")
        status, [(_, _, source)] = audit(site, "--repair")
        assert (status, source) == (0, "store")
        assert place.read(aip.name) == aip.read_bytes()
        assert audit(site) == (0, [])
    assert withdrawn or len([key for key in place.keys() if key.startswith(".set-aside/")]) == 2


@pytest.mark.slow
def test_the_stored_copy_is_repaired_from_each_kind_of_target(site, letters, place):
    site.configure(replicas={"far": place.settings})
    package = site.ingest(letters)
    good = (aip := Path(package["aip"])).read_bytes()
    for harm, state in ((flip, "damaged"), (truncate, "damaged"), (Path.unlink, "missing")):
        harm(aip)
        assert audit(site) == (1, [("store", state, None)])
        assert audit(site, "--repair") == (0, [("store", state, "far")])
        assert aip.read_bytes() == good
    assert sorted(file.stat().st_size for file in (site.root / "store/.set-aside").iterdir()) == [
        len(good) // 2,
        len(good),
    ]
    told = [(e.type, e.outcome) for e in events(site, package) if "store" in e.detail and e.file_number is None]
    assert told[-3:] == [("fixity check", "Fail"), ("fixity check", "Fail"), ("recovery", "success")]


@pytest.mark.parametrize("harm", [flip, truncate, Path.unlink, lambda file: file.with_name("extra").touch()])
def test_an_aip_stored_as_a_folder_is_repaired_and_repairs(site, letters, far, harm):
    site.configure(store={"format": "folder"})
    aip = Path(site.ingest(letters)["aip"])
    before = {path: found and found[0] for path, found in snapshot(aip).items()}
    replica = far.read(f"{aip.name}.zip")
    harm(aip / "data/objects/a.txt")
    assert audit(site, "--repair") == (0, [("store", "damaged", "far")])
    assert {path: found and found[0] for path, found in snapshot(aip).items()} == before
    far.remove(f"{aip.name}.zip")
    assert audit(site, "--repair") == (0, [("far", "missing", "store")])
    assert far.read(f"{aip.name}.zip") == replica


@pytest.mark.slow
def test_a_damaged_source_is_passed_over_though_the_catalog_calls_it_good(site, letters, far, tmp_path):
    site.configure(replicas={"third": (third := Folder(tmp_path / "third")).settings})
    good = (aip := Path(site.ingest(letters)["aip"])).read_bytes()
    flip(aip)
    flip(far.file(aip.name))
    assert audit(site, "--repair")[0] == 0
    assert aip.read_bytes() == far.read(aip.name) == third.read(aip.name) == good


@pytest.mark.slow
def test_with_no_good_copy_nothing_is_changed_and_the_alarm_is_raised(site, letters, far):
    aip = Path(site.ingest(letters)["aip"])
    flip(aip)
    truncate(far.file(aip.name))
    before = snapshot(site.root / "store"), snapshot(far.root)
    result = site.run("audit", "--repair")
    assert (result.status, result.out.count("NOT REPAIRED. No good copy")) == (1, 2)
    assert (snapshot(site.root / "store"), snapshot(far.root)) == before
    assert site.log().count("ALARM") == 1


@pytest.mark.slow
def test_what_cannot_be_reached_is_not_called_missing(site, letters, far, irods):
    irods.configure(site)
    site.ingest(letters)
    irods.stop()
    for mounted in (far.root, site.root / "store"):
        shutil.rmtree(mounted)
        mounted.mkdir()
    status, findings = audit(site, "--repair")
    assert (status, sorted(findings)) == (3, [(name, "unreachable", None) for name in ("far", "irods", "store")])
    assert far.keys() == []
    assert "ALARM" not in site.log()


@pytest.mark.slow
def test_a_budget_takes_the_longest_unchecked_first_and_known_damage_before_those(site, tmp_path, far):
    aips = [Path(site.ingest(make_tree(tmp_path / name, {"a.txt": name}))["aip"]) for name in ("one", "two")]
    flip(aips[1])
    rounds = [site.run("audit", "--json", "--max-bytes", "1kB").json for _ in range(4)]
    assert [(r["verified"], r["damaged"], r["left"]) for r in rounds] == [(1, 0, 3), (1, 0, 3), (0, 1, 3), (1, 0, 3)]
    assert audit(site, "--repair", "--max-time", "0s") == (0, [("store", "damaged", "far")])
    assert "Write it like" in site.run("audit", "--max-bytes", "lots").err


@pytest.mark.slow
def test_damage_raises_the_alarm_once_in_the_log_and_by_mail(site, letters, tmp_path):
    flip(Path(site.ingest(letters)["aip"]))
    with running(MailServer(tmp_path / "mail")) as mail:
        mail.configure(site)
        assert [audit(site)[0] for _ in range(2)] == [1, 1]
        [message] = mail.messages
    assert "damaged or missing: 1" in message["Subject"]
    assert site.log().count("ALARM") == 1


@pytest.mark.slow
def test_plain_files_are_audited_page_by_page_and_repaired_from_another_target(
    site, letters, far, tmp_path, monkeypatch
):
    package, other = site.ingest(letters), Folder(tmp_path / "other")
    site.configure(replicas={"other": other.settings})
    with open_catalog(Site.open(site.root)).begin() as connection:
        for name, folder in (("far", far), ("other", other)):
            for key in ("RMM/c/1.tif", "RMM/c/2.tif", "RMM/c/é.tif"):
                folder.write(key, key.encode())
                file = member_of(key, folder.file(key))
                copies.save_copy(connection, copies.Copy(package["id"], name, key, file.size, file.sha256, checked=1))
    monkeypatch.setattr(copies, "_PAGE", 2)
    flip(far.file("RMM/c/2.tif"))
    report = site.run("audit", "--repair", "--json").json
    assert (report["verified"], report["damaged"], report["repaired"]) == (7, 1, 1)
    assert far.read("RMM/c/2.tif") == b"RMM/c/2.tif"


@pytest.mark.slow
def test_the_daemon_audits_what_is_due_and_repairs_if_told_to(site, letters, far):
    aip = Path(site.ingest(letters)["aip"])
    far.remove(aip.name)
    site.serve_until_idle()
    assert far.keys() == []
    site.configure(audit={"interval": "0.3s", "recheck_after": "0s", "repair": True})
    site.start_daemon()
    wait_for(lambda: "ALARM" in site.log(), "the alarm")
    assert far.read(aip.name) == aip.read_bytes()
