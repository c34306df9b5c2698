import os
import random

import pytest

from pipeline.base.plain_paths import is_plain_absolute_path, is_plain_path, plain_names

PIECES = ["/", "/", "/", ".", ".", "..", "a", "é", " ", "\\", "\n", "~", "\0", "\udcff"]


def random_paths(seed):
    chance = random.Random(seed)
    return ["".join(chance.choices(PIECES, k=chance.randrange(8))) for _ in range(3000)]


def lies_inside_as_written(path):
    """The same question, put to the standard library."""
    joined = os.path.join("/folder", path)
    return "\0" not in path and joined == os.path.normpath(joined) == f"/folder/{path}"


@pytest.mark.parametrize("seed", range(3))
def test_a_path_is_plain_just_when_it_lies_inside_the_folder_as_written(seed):
    paths = random_paths(seed)
    plain = [path for path in paths if is_plain_path(path)]
    assert plain == [path for path in paths if lies_inside_as_written(path)]
    assert 300 < len(plain) < len(paths) - 300


@pytest.mark.parametrize("seed", range(3))
def test_the_names_of_any_path_make_a_plain_one_and_a_plain_one_stays_as_it_is(seed):
    for path in random_paths(seed):
        made = "/".join(plain_names(path))
        assert made == "" or lies_inside_as_written(made), path
        assert (made == path != "") == is_plain_path(path), path


def test_an_absolute_path_needs_one_slash_and_a_name():
    paths = ["/zone/home", "/zone", "/", "", "zone/home", "//zone", "/zone/", "/zone/../home"]
    assert [path for path in paths if is_plain_absolute_path(path)] == ["/zone/home", "/zone"]
