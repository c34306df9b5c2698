"""What is called safe, or gone, stays so through a power cut. Each case is one that the harness seldom hits."""

import shutil

import pytest

from tests.faults.loop_disk import LoopDisk
from tests.support.atom import running_atom
from tests.support.site import make_tree

pytestmark = pytest.mark.slow


@pytest.fixture
def disk(tmp_path):
    with LoopDisk(tmp_path / "disk.img", tmp_path / "disk") as mounted:
        yield mounted


def test_a_replica_that_somebody_else_wrote_is_on_the_disk_once_it_is_verified(site, tmp_path, disk):
    site.configure(replicas={"mirror": {"kind": "directory", "path": disk.folder}})
    package = site.ingest(make_tree(tmp_path / "minutes", {"a.txt": "a"}))
    (replica,) = disk.folder.glob("*.zip")
    content = replica.read_bytes()
    replica.unlink()
    disk.flush()
    shutil.copyfile(package["aip"], replica)

    assert site.run("audit", package["id"]).status == 0
    disk.cut()
    disk.restart()
    assert replica.read_bytes() == content


def test_a_dip_that_atom_refused_does_not_come_back_to_its_deposit_directory(site, tmp_path, disk):
    with running_atom(disk.folder / "atom") as atom:
        atom.slugs.clear()
        site.configure(atom=atom.settings)
        package = site.ingest(
            make_tree(tmp_path / "minutes", {"a.txt": "a"}), "--workflow", "standard", "--approve-all"
        )

    assert package["error"]["code"] == "atom-refused"
    disk.cut()
    disk.restart()
    assert list(atom.folder.iterdir()) == []
