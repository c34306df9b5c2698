"""A later deposit of the same name shows that an earlier one was cut short."""

import shutil
import subprocess
import uuid

import pytest

from pipeline.catalog import packages, schema
from pipeline.catalog.database import open_catalog
from pipeline.engine.step import draft
from pipeline.site import Site
from tests.support.notifiers import Hook, running
from tests.support.site import COMMAND, make_tree, wait_for

FILM = bytes(range(256)) * 9000
CUT = FILM[:1_500_001]


@pytest.fixture
def deposit(site, short_workflow, tmp_path):
    short_workflow()

    def ingest(files, name="films", lone=None):
        shutil.rmtree(tmp_path / name, ignore_errors=True)
        folder = make_tree(tmp_path / name, files)
        return site.ingest(folder / lone if lone else folder, "--workflow", "short")

    return ingest


def assert_both_are_warned(site, short_id, whole, state):
    [said] = [warning for warning in whole["warnings"] if "cut short" in warning]
    assert f"({short_id}), which was then {state}" in said and "a.mov (1,500,001 of 2,304,000 bytes)" in said
    [flag] = site.status(short_id)["warnings"]
    assert "cut short" in flag and whole["id"] in flag and "a.mov" in flag


@pytest.mark.slow
@pytest.mark.parametrize("lone", [None, "a.mov"], ids=["folder", "lone file"])
def test_a_stored_short_copy_is_flagged_and_raises_the_alarm_once(site, deposit, tmp_path, lone):
    with running(Hook(tmp_path / "hook")) as hook:
        hook.configure(site)
        short = deposit({"a.mov": CUT, "notes.txt": "n"}, lone=lone)
        with open_catalog(Site.open(site.root)).begin() as connection:
            connection.execute(schema.packages.update().values(created=1e9))

        whole = deposit({"a.mov": FILM, "notes.txt": "n", "more.txt": "m"}, lone=lone)
        deposit({"a.mov": FILM}, lone=lone)

    assert_both_are_warned(site, short["id"], whole, "completed")
    [alarm] = hook.notices
    assert alarm["event"] == "damage" and short["id"] in alarm["subject"]


@pytest.mark.slow
def test_a_waiting_short_copy_is_flagged_and_raises_the_alarm_only_if_it_is_stored(site, short_workflow, deposit):
    short_workflow("ask")
    short = deposit({"a.mov": CUT})

    whole = deposit({"a.mov": FILM})

    assert_both_are_warned(site, short["id"], whole, "waiting at ask")
    assert "ALARM" not in site.log()
    assert site.run("approve", short["id"]).status == 0
    assert_both_are_warned(site, short["id"], whole, "waiting at ask")
    assert "ALARM" in site.log()


@pytest.mark.slow
@pytest.mark.parametrize("hashed", [True, False], ids=["hashed", "not yet hashed"])
def test_the_flag_outlasts_the_step_that_another_process_is_running(site, short_workflow, tmp_path, hashed):
    short_workflow(*["hold"] * hashed, first=["hold"] * (not hashed))
    site.drop(make_tree(tmp_path / "cut/films", {"a.mov": CUT}), "receiveShort")
    with subprocess.Popen([*COMMAND, "--site", site.root, "serve", "--until-idle"]) as daemon:
        try:
            wait_for((site.root / "holding-films").exists, "the step to start")
            short_id = site.status("films")["id"]

            whole = site.ingest(make_tree(tmp_path / "films", {"a.mov": FILM}))

            assert_both_are_warned(site, short_id, whole, "running at hold")
            (site.root / "go").touch()
            assert daemon.wait(120) == 0
        finally:
            daemon.kill()
    assert site.status(short_id)["state"] == "completed"
    assert_both_are_warned(site, short_id, whole, "running at hold")


@pytest.mark.slow
def test_the_flag_comes_back_with_a_rebuilt_catalog(site, deposit):
    short, whole = deposit({"a.mov": CUT}), deposit({"a.mov": FILM})
    site.configure(catalog={"url": "sqlite:///var/rebuilt.db"})

    assert site.run("rebuild").status == 0

    assert_both_are_warned(site, short["id"], site.status(whole["id"]), "completed")
    assert site.log().count("ALARM") == 1
    [flag] = packages.get(open_catalog(Site.open(site.root)), short["id"]).warnings[packages.CUT_COPY]
    assert (flag.code, flag.parameters["id"]) == ("cut-copy", whole["id"])


def test_a_short_file_is_found_among_many(site, deposit):
    short = deposit({"a.mov": CUT} | {f"{number}.txt": str(number) for number in range(20)})

    assert_both_are_warned(site, short["id"], deposit({"a.mov": FILM}), "completed")


@pytest.mark.parametrize("by_earlier_release", [False, True])
def test_a_tar_that_was_cut_between_two_members_is_flagged(site, deposit, tmp_path, monkeypatch, by_earlier_release):
    if by_earlier_release:  # It held a removed container under a random name.
        monkeypatch.setattr(draft, "place_when_removed", lambda _: f".muniment/removed/{uuid.uuid4()}")
    files = make_tree(tmp_path / "files", {"a.txt": "a", "b.txt": "b"})
    tar = subprocess.run(["tar", "-C", files, "-c", "a.txt", "b.txt"], capture_output=True, check=True).stdout
    short = deposit({"letters.tar": tar[:1024]}, lone="letters.tar")

    whole = deposit({"letters.tar": tar}, lone="letters.tar")

    assert short["id"] in "".join(whole["warnings"])
    assert "letters.tar (1,024 of" in "".join(site.status(short["id"])["warnings"])


@pytest.mark.slow
def test_other_bytes_another_name_or_an_empty_file_are_no_sign(site, deposit):
    earlier = [deposit({"a.mov": CUT[:-1] + b"?", "b.txt": ""}), deposit({"a.mov": CUT}, name="other films")]

    later = deposit({"a.mov": FILM, "b.txt": "b"})

    assert later["warnings"] == []
    assert [site.status(package["id"])["warnings"] for package in earlier] == [p["warnings"] for p in earlier]
