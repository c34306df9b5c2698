import os
import shutil

import pytest

from tests.support.site import make_tree


def contents(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Unicode", "OfficeDocs"])
def test_real_deposits_come_back_byte_for_byte(site, vitam, transfers, tmp_path, name):
    site.configure(seda={"max_objects": 4})
    source = shutil.copytree(transfers / name, tmp_path / name)
    assert site.ingest(source)["state"] == "completed"
    result = site.run("vitam", "get", name, tmp_path / "back")
    assert result.status == 0
    files, back = (
        {path: data for path, data in contents(f).items() if data is not False} for f in (source, tmp_path / "back")
    )
    assert back == {path: data for path, data in files.items() if not path.startswith(("metadata/", "logs/"))}


def test_odd_names_empty_things_and_dates_come_back(site, vitam, tmp_path):
    files = {"<b>a</b>?.txt": "A", "R&D2;.txt": "B", b"caf\xe9 ": "C", "empty": "", "hollow": None, "a\nb/c": "D"}
    source = make_tree(tmp_path / "odd", files)
    os.utime(source / "empty", (86400, 86400))
    site.ingest(source)
    assert site.run("vitam", "get", "odd", tmp_path / "back").status == 0
    assert contents(tmp_path / "back") == contents(source)
    assert (tmp_path / "back/empty").stat().st_mtime == 86400


@pytest.mark.slow
def test_damage_is_named_nothing_is_overwritten_and_it_resumes(site, vitam, letters, tmp_path):
    make_tree(letters, {"metadata/note.txt": "Only for the AIP."})
    site.ingest(letters)
    stored = dict(vitam.archive.paths())["letters/1990/b.txt"].objects["BinaryMaster_1"]
    stored.write_text("Dear X\n")
    back = make_tree(tmp_path / "back", {"a.txt": "Mine"})
    result = site.run("vitam", "get", "letters", back)
    assert result.status == 1 and "metadata/note.txt" in result.out
    assert "1990/b.txt: The BinaryMaster_1" in result.out and "a.txt: Something else" in result.out
    assert contents(back) == {"a.txt": b"Mine", "1990": False}
    stored.write_text("Dear B\n")
    (back / "a.txt").write_text("Dear A\n")
    vitam.on_tape = True
    assert "on tape" in site.run("vitam", "get", "letters", back).out
    vitam.on_tape = False
    assert site.run("vitam", "get", "letters", back).status == 0
    assert (back / "1990/b.txt").read_text() == "Dear B\n"
