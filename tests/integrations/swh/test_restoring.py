"""What `swh restore` leaves in its folder, and the way on when VITAM has lost a pack."""

import os

import pytest

from pipeline.catalog.database import open_catalog
from pipeline.connectors.vitam import Vitam
from pipeline.integrations.swh.messages import snapshot_body
from pipeline.integrations.swh.objects import VERIFIED, PackRow, lookup_key, swhid_of
from pipeline.integrations.swh.packer import Packer
from pipeline.integrations.swh.scratch import scratch_folder
from pipeline.site import Site
from tests.integrations.swh.making import commit, git
from tests.integrations.swh.test_recovery import PACK, damage
from tests.support.site import TestSite, make_tree

pytestmark = pytest.mark.slow


@pytest.fixture
def recovered(site, lost):
    lost.vitam.configure(site)
    assert "swh recover" in site.run("swh", "list", "snapshot").err
    assert site.run("rebuild").status == 0
    return site


def id_of(source, name):
    return git(source, "rev-parse", name).decode().strip()


def test_the_files_have_their_archived_bytes_whatever_git_is_told(site, tmp_path, monkeypatch):
    files = {"a.bat": b"a\nb\n", "v.id": b"$Id$\n", "x.big": b"pointer\n", "plain": b"a\n", "wide": b"a\n"}
    git(source := make_tree(tmp_path / "source", {}), "init")
    commit(source, files)
    rules = "*.bat eol=crlf\n*.id ident\n*.big filter=lfs\nwide working-tree-encoding=UTF-16LE\n"
    git(make_tree(source, {".gitattributes": rules}), "add", ".gitattributes")
    git(source, "commit", "-m", "Attributes")
    snapshot = site.run("swh", "pack", "--git", source).out.split()[1]
    home = make_tree(tmp_path / "home", {".gitconfig": '[core]\nautocrlf = true\n[filter "lfs"]\nsmudge = tr p q\n'})
    monkeypatch.setenv("HOME", str(home))

    assert site.run("swh", "restore", snapshot, back := tmp_path / "back").status == 0
    assert {name: (back / name).read_bytes() for name in files} == files
    assert git(back, "status", "--porcelain") == b""


def test_a_head_that_is_no_revision_gives_a_sound_repository(recovered, lost, tmp_path):
    release, tree = (bytes.fromhex(id_of(lost.source, name)) for name in ("v1", "v1^{tree}"))
    as_release = {"target": release, "target_type": "release"}
    snapshots = [
        {b"HEAD": as_release},
        {b"HEAD": {"target": b"releases/1", "target_type": "alias"}, b"releases/1": as_release},
        {b"HEAD": {"target": tree, "target_type": "directory"}},
    ]
    bodies = [snapshot_body({"branches": branches}) for branches in snapshots]
    catalog = open_catalog(opened := Site.open(recovered.root))
    with Packer(opened, catalog) as packer:
        for body in bodies:
            packer.add(row := PackRow(swhid_of("snp", body), VERIFIED, body), lookup_key(row.name, VERIFIED))
        packer.flush()
    catalog.dispose()

    for number, swhid in enumerate([f"swh:1:rel:{release.hex()}", *(swhid_of("snp", body) for body in bodies)]):
        result = recovered.run("swh", "restore", swhid, back := tmp_path / f"back{number}")
        assert result.status == 0, result
        assert git(back, "fsck", "--strict") == b"" and (back / "src/a.c").read_text() == "int a;\n"
        if number < 3:
            assert id_of(back, "HEAD") == id_of(lost.source, "v1^{}") and git(back, "status", "--porcelain") == b""
    of_a_file = recovered.run("swh", "restore", f"swh:1:rel:{id_of(lost.source, 'of-a-blob')}", tmp_path / "one")
    assert of_a_file.status == 0 and git(tmp_path / "one", "cat-file", "blob", "restored") == b"source"


def test_a_restore_that_vitam_cuts_short_can_be_run_again(recovered, lost, tmp_path, monkeypatch):
    fetch = Vitam.fetch_object

    def fetch_one(*arguments):
        result = fetch(*arguments)
        lost.vitam.on_tape = True
        return result

    with monkeypatch.context() as patch:
        patch.setattr(Vitam, "fetch_object", fetch_one)
        cut = recovered.run("swh", "restore", lost.snapshot, back := tmp_path / "back")
    assert cut.status == 3 and "on tape" in cut.err and os.listdir(back) == []
    lost.vitam.on_tape = False
    assert recovered.run("swh", "restore", lost.snapshot, back).status == 0


def test_the_downloads_of_a_dead_command_are_deleted_and_those_of_a_live_one_are_not(recovered, lost):
    dead = make_tree(recovered.root / "var/swh-scratch-dead", {".lock": "", "pack": "bytes"})
    with scratch_folder(Site.open(recovered.root)) as live:
        (live / "pack").write_text("bytes")
        assert recovered.run("swh", "get", lost.blob).status == 0
        assert list(dead.parent.glob("swh-scratch-*")) == [live] and (live / "pack").exists()


def test_the_objects_of_a_lost_pack_are_packed_again_and_found_by_the_next_site(recovered, lost, tmp_path):
    site, whole = recovered, damage(lost.unit.objects[PACK])
    assert f"--give-up {lost.unit.title}" in site.run("swh", "get", lost.blob).err
    assert lost.unit.title in site.run("swh", "pack", "--git", lost.source).err

    assert site.run("swh", "recover", "--give-up", lost.unit.title).status == 0
    assert site.run("rebuild").status == 0
    again = site.run("swh", "pack", "--git", lost.source)
    assert again.status == 0 and "in 1 pack" in again.out and lost.unit.title not in again.err
    following = TestSite.create(tmp_path / "following")
    following.configure(vitam=lost.vitam.settings(), catalog={"url": None})
    assert following.run("rebuild").status == 0
    assert following.run("swh", "restore", lost.snapshot, tmp_path / "back").status == 0

    lost.unit.objects[PACK].write_bytes(whole)
    mended = site.run("swh", "recover").out
    assert "no longer given up" in mended and "gained 0 objects" in mended


@pytest.mark.parametrize("other_is", ["in VITAM", "a package"])
def test_a_lost_pack_does_not_hide_the_same_objects_in_another(recovered, lost, tmp_path, other_is):
    unaware = TestSite.create(tmp_path / "unaware")
    unaware.configure(catalog={"url": None})
    lost.vitam.configure(unaware)
    assert unaware.run("swh", "pack", "--git", lost.source).status == 0
    assert "gained 0 objects" in recovered.run("swh", "recover").out
    if other_is == "a package":
        assert recovered.run("swh", "add", unaware.status()[0]["aip"]).status == 0
    for unit, name in ((lost.unit, lost.blob), (lost.last, None)):
        damage(unit.objects[PACK])
        if name is None:
            recovered.run("swh", "add", "--from-vitam")
        else:
            assert recovered.run("swh", "get", name).status == 1
        assert recovered.run("swh", "recover", "--give-up", unit.title).status == 0
        assert recovered.run("swh", "get", lost.blob).out == "int a;\n"
    assert "withdrawn" in recovered.run("swh", "get", lost.withdrawn).err
