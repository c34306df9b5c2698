"""Full and read-only disks, on real small file systems. Mounting one needs root."""

import os
import shutil
import subprocess
from contextlib import suppress

import pytest

from tests.faults.promise import Deposit, breaches
from tests.support.needs import lacking
from tests.support.site import make_tree, muniment, wait_for

CONTENT = b"minutes of a meeting\n" * 50_000


@pytest.fixture
def small_disk(site):
    """Puts a folder of the site, with what it holds, on a file system of 24 MB."""
    mounted = []

    def mount(folder):
        kept = folder.rename(folder.with_name("kept"))
        folder.mkdir()
        if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=24m", "tmpfs", folder], capture_output=True).returncode:
            lacking("this user may not mount a tmpfs")
        mounted.append(folder)
        shutil.copytree(kept, folder, dirs_exist_ok=True)
        shutil.rmtree(kept)
        return folder

    yield mount
    site.stop_daemons()
    for folder in mounted:
        subprocess.run(["umount", "--lazy", folder], check=True)


def fill(folder):
    with suppress(OSError), open(folder / "filler", "wb", buffering=0) as filler:
        while True:
            filler.write(bytes(4096))
    return folder / "filler"


@pytest.mark.slow
@pytest.mark.parametrize("part", ["watched", "store", "var"])
def test_a_disk_that_fills_delays_a_package_and_harms_nothing(site, tmp_path, plugin, small_disk, part):
    folder = small_disk(site.root / part)
    site.configure(engine={"min_free": 0})
    site.edit_workflow("  - build-seda", "  - hold\n  - build-seda")
    site.start_daemon()
    site.drop(make_tree(tmp_path / "minutes", {"a.txt": CONTENT}))
    wait_for((site.root / "holding-minutes").exists, "the package to start")
    filler = fill(folder)
    (site.root / "go").touch()

    if part == "var":
        wait_for(lambda: "full" in site.output(), "the catalog to fail")
    else:
        assert "No space left" in site.wait_until("minutes", "waiting")["message"]
    assert list(site.root.glob("store/**/*.zip")) == []
    filler.unlink()
    site.wait_until("minutes", "completed")
    assert not breaches(site, [Deposit("minutes", [CONTENT])])


@pytest.mark.slow
def test_a_package_does_not_start_without_room(site, tmp_path, small_disk):
    filler = fill(small_disk(site.root / "store"))
    site.configure(engine={"min_free": "1MB"})
    package = site.ingest(make_tree(tmp_path / "minutes", {"a.txt": CONTENT}))

    assert (package["state"], list(site.root.glob("outbox/seda/*"))) == ("waiting", [])
    assert "once there is room" in package["message"]
    filler.unlink()
    site.serve_until_idle()
    assert not breaches(site, [Deposit("minutes", [CONTENT])])


def test_a_disk_that_fills_during_the_copy_leaves_nothing_behind(site, tmp_path, small_disk):
    filler = fill(small_disk(site.watched))
    os.truncate(filler, filler.stat().st_size - 100_000)
    source = make_tree(tmp_path / "minutes", {f"{number}.txt": "a" for number in range(100)})
    result = site.run("ingest", source)

    assert result.status == 3 and "room" in result.err
    assert (site.status(), list(site.watched.glob("steps/.incoming/*")), len(os.listdir(source))) == ([], [], 100)


@pytest.mark.slow
def test_a_store_elsewhere_that_turns_read_only(site, tmp_path, small_disk):
    (tmp_path / "elsewhere").mkdir()
    store = small_disk(tmp_path / "elsewhere")
    site.configure(store={"path": store}, engine={"min_free": 0})
    muniment("init", site.root)
    subprocess.run(["mount", "-o", "remount,ro", store], check=True)
    package = site.ingest(make_tree(tmp_path / "minutes", {"a.txt": CONTENT}))

    assert (package["state"], package["step"]) == ("waiting", "store-aip") and "Read-only" in package["message"]
    subprocess.run(["mount", "-o", "remount,rw", store], check=True)
    site.serve_until_idle()
    assert not breaches(site, [Deposit("minutes", [CONTENT])], store)
