"""A catalog that is missing, damaged or not the site's is refused, and never taken for an empty one."""

import os
import random
import shutil
import sqlite3
from contextlib import closing

import pytest
from sqlalchemy import NullPool, create_engine

from pipeline.catalog.marker import MARKER_FILE
from tests.compatibility.make_site import SITES, unpack_site
from tests.support.dashboard import serving
from tests.support.site import TestSite, make_tree, muniment

LETTERS = {"a.txt": "first letter\n"}
URL = "MUNIMENT_CATALOG__URL"
COMMANDS = (
    ("status",),
    ("audit",),
    ("backup",),
    ("user", "add", "ann"),
    ("replicas", "missing"),
    ("serve", "--until-idle"),
    ("worker",),
)


@pytest.fixture
def site(tmp_path):
    """Always with SQLite at first, as `init` leaves it."""
    made = TestSite.create(tmp_path / "site")
    yield made
    made.stop_daemons()


@pytest.fixture
def letters(tmp_path):
    return make_tree(tmp_path / "letters", LETTERS)


@pytest.fixture
def old_site(tmp_path):
    return unpack_site(SITES / "0.1.0.tar.gz", tmp_path / "old")


def catalog_files(site):
    return sorted(site.root.glob("var/catalog.db*"))


def remove(site):
    for file in catalog_files(site):
        file.unlink()


def remove_var(site):
    shutil.rmtree(site.root / "var")


def truncate(site):
    settle(site)
    os.truncate(site.root / "var/catalog.db", 0)


def settle(site):
    """Put all of the catalog in its main file, and leave no connection of this process on it."""
    file = site.root / "var/catalog.db"
    with closing(sqlite3.connect(file)) as catalog:
        catalog.execute("VACUUM INTO ?", [str(site.root / "whole.db")])
    remove(site)
    return (site.root / "whole.db").rename(file)


def run_sql(url, statement):
    with create_engine(url, poolclass=NullPool).begin() as connection:
        result = connection.exec_driver_sql(statement)
        return result.all() if result.returns_rows else None


def tables(url):
    return run_sql(url, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'")


def assert_refused(site, cause, commands=COMMANDS):
    results = [site.run(*command) for command in commands] + [muniment("init", site.root)]
    for result in results:
        assert result.status == 2, result
        assert cause in result.err and " rebuild" in result.err and "import-catalog" in result.err
    doctor = site.run("doctor")
    assert doctor.status == 1 and "problem  catalog" in doctor.out and cause in doctor.out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lose", "cause"), [(remove, "is missing"), (remove_var, "is missing"), (truncate, "has 0 bytes")]
)
@pytest.mark.parametrize("release", ["this", "first"])
def test_a_missing_catalog_is_refused_until_it_is_rebuilt(request, letters, lose, cause, release):
    site = request.getfixturevalue("site" if release == "this" else "old_site")
    if release == "this":
        site.ingest(letters)
    stored = set(site.root.glob("store/**/*.zip"))
    lose(site)
    left = [(file, file.stat().st_size) for file in catalog_files(site)]

    assert_refused(site, cause, (*COMMANDS, ("ingest", letters)))
    assert [(file, file.stat().st_size) for file in catalog_files(site)] == left
    assert set(site.root.glob("store/**/*.zip")) == stored
    assert site.run("rebuild").status == 0
    assert site.run("audit", "--json").json["verified"] == 1


@pytest.mark.slow
def test_a_site_that_only_has_accounts_misses_its_catalog_too(site):
    site.run("user", "add", "ann")
    remove_var(site)
    assert_refused(site, "is missing", [("status",)])
    assert site.run("rebuild").status == 0
    assert site.status() == []


@pytest.mark.slow
def test_a_dry_run_needs_no_catalog(site, letters):
    remove_var(site)
    assert site.run("check", letters).status == 0
    assert catalog_files(site) == []


@pytest.mark.slow
def test_the_empty_catalog_that_the_first_release_made_in_place_of_a_lost_one_is_refused(old_site, site):
    remove(old_site)
    shutil.copy(settle(site), old_site.root / "var")
    assert_refused(old_site, "knows no package", [("audit",)])


@pytest.mark.slow
def test_another_sites_catalog_is_refused_and_not_added_to(site, old_site, letters):
    site.ingest(letters)
    remove(site)
    shutil.copy(old_site.root / "var/catalog.db", site.root / "var")

    assert_refused(site, "none of them is in this site", [("audit",)])
    assert "out of the way" in site.run("rebuild").err


@pytest.mark.slow
@pytest.mark.parametrize("marked", [True, False], ids=["this release", "first release"])
@pytest.mark.parametrize("stale", [True, False], ids=["stale", "empty"])
def test_a_shell_without_the_services_url_is_refused(site, letters, postgresql, monkeypatch, marked, stale):
    if stale:
        site.ingest(letters)
    with monkeypatch.context() as service:
        service.setenv(URL, url := postgresql.new_database())
        if stale:
            assert "import-catalog var/catalog.db" in site.run("status").err and not tables(url)
            assert site.run("import-catalog", site.root / "var/catalog.db").status == 0
        assert site.ingest(letters)["state"] == "completed"
    if not marked:
        (site.root / MARKER_FILE).unlink()

    assert_refused(site, URL, [("audit",), ("backup",), ("ingest", letters)])
    monkeypatch.setenv(URL, url)
    assert site.run("audit", "--json").json["verified"] == 1 + stale


@pytest.mark.slow
@pytest.mark.parametrize("way_on", ["PostgreSQL", "SQLite"])
def test_only_a_url_moves_a_site_away_from_its_postgresql(site, letters, postgresql, monkeypatch, tmp_path, way_on):
    with monkeypatch.context() as service:
        service.setenv(URL, postgresql.new_database())
        site.ingest(letters)
        site.run("backup", tmp_path / "backup")
    marker = (site.root / MARKER_FILE).read_text()

    for command in (("rebuild",), ("import-catalog", tmp_path / "backup/catalog.db")):
        result = site.run(*command)
        assert result.status == 2 and URL in result.err and "sqlite:///var/catalog.db" in result.err
    assert (site.root / MARKER_FILE).read_text() == marker
    monkeypatch.setenv(URL, postgresql.new_database() if way_on == "PostgreSQL" else "sqlite:///var/catalog.db")
    assert site.run("rebuild").status == 0
    if way_on == "SQLite":
        monkeypatch.delenv(URL)
    assert site.run("audit", "--json").json["verified"] == 1


@pytest.mark.slow
def test_a_wrong_or_emptied_postgresql_database_is_refused(site, letters, postgresql, tmp_path):
    other = TestSite.create(tmp_path / "other")
    other.configure(catalog={"url": (theirs := postgresql.new_database())})
    other.ingest(letters)
    site.configure(catalog={"url": (ours := postgresql.new_database())})
    site.ingest(letters)

    site.configure(catalog={"url": (empty := postgresql.new_database())})
    assert_refused(site, "has no tables", [("audit",)])
    assert not tables(empty)
    site.configure(catalog={"url": theirs})
    assert_refused(site, "none of them is in this site", [("audit",)])
    assert site.run("rebuild").status == 2 and len(other.status()) == 1
    site.configure(catalog={"url": ours.replace("127.0.0.1", "localhost")})
    assert len(site.status()) == 1
    run_sql(ours, "TRUNCATE packages CASCADE")
    assert_refused(site, "has lost packages", [("audit",)])
    assert site.run("rebuild").status == 0 and len(site.status()) == 1


@pytest.mark.slow
def test_a_catalog_that_has_lost_the_row_of_an_aip_fails_doctor_and_backup(site, letters):
    site.ingest(letters)
    run_sql(f"sqlite:///{site.root}/var/catalog.db", "DELETE FROM copies")

    doctor, backup = site.run("doctor"), site.run("backup")
    assert (doctor.status, backup.status) == (1, 1)
    assert "lacks 1 AIP" in doctor.out and "lacks 1 AIP" in backup.err
    assert site.run("rebuild").status == 0 and site.run("backup").status == 0


@pytest.mark.slow
def test_a_site_that_is_moved_or_copied_keeps_its_catalog(site, letters, tmp_path):
    site.ingest(letters)
    settle(site)
    copied = TestSite(shutil.copytree(site.root, tmp_path / "copy", ignore=shutil.ignore_patterns(MARKER_FILE)))
    for other in (copied, TestSite(site.root.rename(tmp_path / "moved"))):
        assert other.run("audit", "--json").json["verified"] == 1


@pytest.mark.slow
def test_a_new_site_over_an_old_store_works_once_it_is_rebuilt(site, letters, tmp_path):
    site.ingest(letters)
    fresh = TestSite.create(tmp_path / "fresh")
    fresh.configure(store={"path": site.root / "store"})

    assert_refused(fresh, "knows no package", [("audit",)])
    assert fresh.run("rebuild").status == 0
    assert fresh.run("audit", "--json").json["verified"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("cause", ["is missing", "has lost packages", "has lost its tables"])
def test_a_daemon_whose_catalog_vanishes_takes_nothing_more_and_stops(site, letters, request, cause):
    if cause != "is missing":
        site.configure(catalog={"url": (url := request.getfixturevalue("postgresql").new_database())})
    site.ingest(letters)
    daemon = site.start_daemon()
    if cause == "is missing":
        remove(site)
    else:
        run_sql(url, "TRUNCATE packages CASCADE" if "packages" in cause else "DROP TABLE packages CASCADE")
    dropped = site.drop(letters)

    assert daemon.wait(120) == 2
    assert cause in site.output() and " rebuild" in site.output() and "Traceback" not in site.output()
    assert os.listdir(dropped) == ["a.txt"]
    assert cause != "is missing" or catalog_files(site) == []


@pytest.mark.slow
def test_the_dashboard_says_that_its_catalog_has_vanished(site):
    with serving(site) as served:
        admin = served.person()
        assert admin.get("/").status_code == 200
        remove(site)
        for path in ("/health", "/", "/api/v1/packages"):
            answer = admin.get(path)
            assert answer.status_code == 503 and "muniment rebuild" in answer.text
    assert catalog_files(site) == []


def overwrite(file, offset, data):
    with file.open("r+b") as stream:
        stream.seek(offset)
        stream.write(data)


def spoil_header(file):
    overwrite(file, 0, b"not a database at all" * 5)


def spoil_events(file):
    with closing(sqlite3.connect(file)) as catalog:
        [(page,)] = catalog.execute("SELECT rootpage FROM sqlite_master WHERE name = 'events'")
    overwrite(file, (page - 1) * 4096, b"\xff" * 4096)


def spoil_a_value(file):
    overwrite(file, file.read_bytes().index(b'"inventoried"'), b"#")


def cut_short(file):
    os.truncate(file, file.stat().st_size // 2)


@pytest.mark.slow
@pytest.mark.parametrize("spoil", [spoil_header, spoil_events, spoil_a_value, cut_short])
def test_a_damaged_catalog_fails_doctor_and_backup_and_rebuild_keeps_it_aside(site, letters, tmp_path, spoil):
    package = site.ingest(letters)
    spoil(file := settle(site))
    damaged = file.read_bytes()

    doctor, backup = site.run("doctor"), site.run("backup", tmp_path / "backup")
    assert doctor.status == 1 and "is damaged" in doctor.out and " rebuild" in doctor.out
    assert backup.status and "is damaged" in backup.err and not list(tmp_path.glob("*backup"))
    for command in (("status", "letters"), ("audit",), ("serve", "--until-idle")):
        result = site.run(*command)  # A traceback would be raised here.
        assert result.status == 0 or "is damaged" in result.err
    assert "not a Muniment catalog that can be read" in site.run("import-catalog", file).err

    assert "is kept in" in site.run("rebuild").out
    [aside] = site.root.glob("var/damaged-catalog-*/catalog.db")
    assert aside.stat().st_size >= len(damaged)
    assert site.status("letters")["aip"] == package["aip"]
    assert "ok       catalog" in site.run("doctor").out


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 30])
def test_no_damage_gives_a_traceback_or_defeats_rebuild(old_site, seed):
    chance, file = random.Random(seed), old_site.root / "var/catalog.db"
    old_site.status()
    settle(old_site)
    for _ in range(chance.choice([1, 5, 20])):
        overwrite(file, chance.randrange(file.stat().st_size), chance.randbytes(chance.choice([8, 200, 3000])))

    for command in (("status",), ("status", "waiting"), ("user", "list"), ("backup",)):
        old_site.run(*command)
    assert old_site.run("rebuild").status == 0
    assert old_site.run("backup", old_site.root.parent / "backup").status == 0


def test_two_backups_in_one_second_are_both_kept(site, monkeypatch):
    monkeypatch.setattr("pipeline.operations.recovery.backup.timestamp", lambda: "2026-01-01T00:00:00Z")

    assert [site.run("backup").status for _ in range(2)] == [0, 0]
    assert len(list(site.root.glob("var/catalog-backups/*/catalog.db"))) == 2
