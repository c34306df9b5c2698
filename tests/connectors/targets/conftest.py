import pytest

from tests.support.irods_sample import DATA


@pytest.fixture
def source(tmp_path):
    """A local file that holds DATA."""
    (tmp_path / "source").write_bytes(DATA)
    return tmp_path / "source"
