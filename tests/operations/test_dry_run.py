"""The dry run. Every field case also goes through it: see the fixture `take`."""

import tempfile

import pytest

from tests.support.deposits import md5, tree_of, warned
from tests.support.site import make_tree, muniment

FILES = {"sub/what?.txt": "words", "Thumbs.db": "x", "empty.txt": ""}


def test_it_needs_no_site_and_leaves_nothing(tmp_path, monkeypatch):
    deposit = make_tree(tmp_path / "gift", FILES)
    monkeypatch.chdir(deposit)
    monkeypatch.setattr(tempfile, "tempdir", str(make_tree(tmp_path / "temporary", {})))
    before = tree_of(tmp_path)
    result = muniment("check", ".", "--json")
    report = result.json
    assert (result.status, result.err, tree_of(tmp_path)) == (0, "", before)
    assert (report["name"], report["state"], report["files"], report["size"]) == ("gift", "completed", 2, 5)
    assert report["renamed"] == [{"from": "sub/what?.txt", "to": "objects/sub/what-.txt"}]
    assert [item["path"] for item in report["removed"]] == ["Thumbs.db"]
    assert "x-fmt/111" in [kind["puid"] for kind in report["formats"]]
    assert report["preflight"]["verdict"] and "store-aip" in report["not_run"]
    said = muniment("check", ".").out
    assert all(words in said for words in ("2 files", "Would rename: sub/what?.txt", "0 bytes", "would go through"))


def test_it_uses_a_sites_settings_and_workflow_and_changes_nothing_there(site, tmp_path):
    stamp = f'  - {{id: stamp, command: [touch, "{tmp_path}/stamped"]}}\n'
    site.edit_workflow("  - verify-structure\n", stamp + "  - {run: verify-structure, options: {strict: true}}\n")
    site.configure(store={"path": tmp_path / "elsewhere"}, catalog={"url": f"sqlite:///{tmp_path}/other.db"})
    deposit = make_tree(tmp_path / "gift", FILES)
    before = tree_of(tmp_path)
    result = site.run("check", deposit)
    assert result.status == 1 and "would fail at verify-structure" in result.out and "structure-invalid" in result.out
    assert tree_of(tmp_path) == before


def test_a_failure_names_every_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    listing = f"{md5('x')}  a.txt\n{md5('x')}  b.txt\n"
    result = muniment(
        "check", make_tree(tmp_path / "d", {"a.txt": "a", "b.txt": "b", "metadata/checksum.md5": listing})
    )
    assert result.status == 1 and "objects/a.txt" in result.out and "objects/b.txt" in result.out


def test_an_antivirus_that_is_down_gives_no_verdict(site, tmp_path):
    site.configure(antivirus={"engine": "clamd", "address": tmp_path / "no.sock"})
    result = site.run("check", make_tree(tmp_path / "d", FILES))
    assert result.status == 3 and "would have to wait at scan-viruses" in result.out


def test_wrong_usage(site, tmp_path):
    assert site.run("check", tmp_path / "absent").status == 2
    assert muniment("--site", tmp_path, "check", tmp_path).status == 2
    assert "Did you mean 'standard'" in site.run("check", site.root / "etc", "--workflow", "standart").err


@pytest.mark.slow
def test_content_that_the_site_already_holds_changes_no_verdict(take, tmp_path):
    first, second = (take(make_tree(tmp_path / name, {"a.txt": "words"})) for name in ("gift", "again"))
    assert second["state"] == "completed" and warned(second, "already in the package", first["id"])
