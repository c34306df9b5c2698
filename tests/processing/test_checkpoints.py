from types import SimpleNamespace

import pytest

from pipeline.processing.checkpoints import Checkpoints, checkpoint_file


@pytest.fixture
def package(tmp_path):
    (tmp_path / ".muniment").mkdir()
    return SimpleNamespace(path=tmp_path)


def test_a_line_that_a_crash_cut_short_costs_only_its_own_result(package):
    checkpoint_file(package, "sizes").write_bytes(b'["a", 1]\n["b", ')
    with Checkpoints(package, "sizes") as done:
        done.set("c", 3)

    with Checkpoints(package, "sizes") as done:
        assert [done.get(key) for key in "abc"] == [1, None, 3]


def test_a_result_is_appended_at_once_and_the_last_one_counts(package):
    file = checkpoint_file(package, "sizes")
    with Checkpoints(package, "sizes") as done:
        done.set("line\nbreak \udcff", 1)
        before = file.read_bytes()
        done.set("line\nbreak \udcff", 2)
        assert file.read_bytes().startswith(before) and file.read_bytes().count(b"\n") == 2

    with Checkpoints(package, "sizes") as done:
        assert done["line\nbreak \udcff"] == 2
