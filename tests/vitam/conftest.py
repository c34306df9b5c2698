import pytest

from tests.support.site import make_tree
from tests.support.vitam import running_vitam


@pytest.fixture
def vitam(site, tmp_path):
    with running_vitam(tmp_path / "vitam") as server:
        server.configure(site)
        yield server


@pytest.fixture
def letters(tmp_path):
    return make_tree(tmp_path / "letters", {"a.txt": "Dear A\n", "1990/b.txt": "Dear B\n"})
