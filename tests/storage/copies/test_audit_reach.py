"""Nothing hides from the audit: not behind a wrong clock, and not by being absent from the catalog."""

import os
import shutil
import time
from dataclasses import replace
from pathlib import Path
from unittest import mock

import pytest

from pipeline.catalog import copies, schema
from pipeline.catalog.copies import Copy, preference
from pipeline.catalog.database import open_catalog
from pipeline.operations.metrics import exposition
from pipeline.site import Site
from pipeline.storage.aip.store import Store
from pipeline.storage.copies import audit
from pipeline.storage.copies.targets import unless_silent
from tests.support.site import TestSite, make_tree
from tests.support.trees import flip

YEAR = 365 * 86400


def clock(offset):
    genuine = time.time
    return mock.patch("time.time", lambda: genuine() + offset)


def scheduled(site):
    opened = Site.open(site.root)
    return audit.scheduled_audit(opened, open_catalog(opened))


def two_packages(site, tmp_path):
    return [site.ingest(make_tree(tmp_path / name, {"a.txt": name})) for name in ("one", "two")]


@pytest.mark.slow
@pytest.mark.parametrize("options", [[], ["two"], ["--max-bytes", "1kB"], ["--repair", "--max-bytes", "1kB"]])
def test_a_copy_checked_under_a_clock_that_was_ahead_comes_first(site, tmp_path, options):
    _, two = two_packages(site, tmp_path)
    with clock(YEAR):
        assert site.run("audit", "two").status == 0
    flip(Path(two["aip"]))
    result = site.run("audit", "--json", *options)
    assert (result.status, result.json["damaged"]) == (1, 1)


@pytest.mark.slow
@pytest.mark.parametrize("offset", [YEAR, -YEAR])
def test_the_daemons_audit_and_the_metrics_take_a_misdated_check_as_overdue(site, tmp_path, offset):
    two_packages(site, tmp_path)
    with clock(offset):
        assert site.run("audit", "--json").json["verified"] == 2
    opened = Site.open(site.root)
    assert b'muniment_copies_overdue{target="store"} 2.0' in exposition(opened, open_catalog(opened))
    assert [scheduled(site).counts["verified"] for _ in range(2)] == [2, 0]


def test_damage_found_under_a_clock_that_was_ahead_is_repaired(site, letters, far):
    flip(Path(site.ingest(letters)["aip"]))
    with clock(YEAR):
        assert site.run("audit").status == 1
    assert site.run("audit", "--repair", "--json").json["repaired"] == 1


def test_a_round_ends_though_the_clock_is_set_back_during_it(site, tmp_path, monkeypatch):
    two_packages(site, tmp_path)
    genuine_time, genuine_verify, read = time.time, audit.verify, []

    def verify(targets, copy):
        read.append(copy)
        assert len(read) <= 2
        return genuine_verify(targets, copy)

    monkeypatch.setattr(copies, "_PAGE", 1)
    monkeypatch.setattr(audit, "_SAVE_SECONDS", -1)
    monkeypatch.setattr(audit, "verify", verify)
    with clock(-YEAR):
        site.run("audit")
    read.clear()
    monkeypatch.setattr(time, "time", lambda: genuine_time() - YEAR / 2 * bool(read))
    assert site.run("audit", "--json").json["verified"] == 2


def test_a_check_in_the_future_or_a_failed_one_justifies_no_deletion_and_wins_no_preference():
    fresh = Copy("id", "far", "a.zip", 1, "0")
    ahead, old = replace(fresh, checked=time.time() + YEAR), replace(fresh, checked=1)
    assert [copy.is_stale() for copy in (fresh, ahead, old, replace(fresh, state="damaged"))] == [False, *[True] * 3]
    assert sorted([ahead, old, fresh], key=preference) == [fresh, old, ahead]


def test_a_target_that_fell_silent_under_a_clock_that_was_ahead_is_tried_again(site, far):
    notes = make_tree(site.root / "var/targets", {"far.silent": "It gave no sign of life.", "far.glanced": ""})
    for note in notes.iterdir():
        os.utime(note, (time.time() + YEAR,) * 2)
    with unless_silent(Site.open(site.root), "far") as target:
        assert target.reached


@pytest.mark.slow
@pytest.mark.parametrize("form", ["zip", "folder"])
def test_an_aip_that_the_catalog_lacks_is_reported_until_it_is_rebuilt(site, letters, tmp_path, form):
    other = TestSite.create(tmp_path / "other")
    other.configure(store={"format": form})
    location = str(Path(other.ingest(letters)["aip"]).relative_to(other.root / "store"))
    site.ingest(letters)
    shutil.copytree(other.root / "store", site.root / "store", dirs_exist_ok=True)
    assert scheduled(site).uncatalogued == [location]
    result = site.run("audit")
    assert result.status == 1 and location in result.out and " rebuild" in result.out and "--repair" not in result.out
    assert site.run("audit", "--json").json["uncatalogued"] == [location]
    assert site.log().count("ALARM") == 1
    assert site.run("audit", "letters").status == 0
    assert site.run("rebuild").status == 0
    result = site.run("audit", "--json")
    assert (result.status, result.json["verified"], result.json["uncatalogued"]) == (0, 2, [])


def test_an_aip_that_is_being_stored_is_no_alarm(site, letters, monkeypatch):
    genuine, seen = Store.put, []

    def put_and_audit(store, *arguments, **named):
        copy = genuine(store, *arguments, **named)
        opened = Site.open(site.root)
        report = audit.audit(opened, open_catalog(opened))
        seen.append((len(list(store.aips())), report.exit_status))
        return copy

    monkeypatch.setattr(Store, "put", put_and_audit)
    assert site.ingest(letters)["state"] == "completed"
    assert seen == [(1, 0)] and "ALARM" not in site.log()


def test_an_aip_is_reported_if_an_older_catalog_has_its_package_still_under_way(site, letters):
    site.ingest(letters)
    with open_catalog(Site.open(site.root)).begin() as connection:
        connection.execute(schema.copies.delete())
        connection.execute(schema.packages.update(), {"state": "running", "location": "steps/unattended/store-aip"})
    result = site.run("audit", "--json")
    assert (result.status, len(result.json["uncatalogued"])) == (1, 1)


def test_an_empty_catalog_and_an_unmounted_store_are_not_all_well(site):
    assert site.run("audit").status == 0
    (site.root / "store/.muniment-store").unlink()
    result = site.run("audit")
    assert result.status == 3 and "may not be mounted" in result.err


def test_the_stores_listing_finds_a_deleted_aip_that_is_not_due(site, letters):
    Path(site.ingest(letters)["aip"]).unlink()
    assert [(finding.target, finding.state) for finding in scheduled(site).findings] == [("store", "missing")]
    assert site.log().count("ALARM") == 1
