import pytest

from tests.support.s3 import running_rclone


@pytest.fixture(scope="session")
def rclone(tmp_path_factory):
    with running_rclone(tmp_path_factory.mktemp("manifests") / "rclone") as server:
        yield server


@pytest.fixture
def folders(site, tmp_path):
    """Two stores that are folders."""
    stores = {name: tmp_path / name for name in ("east", "west")}
    site.configure(replicas={name: {"kind": "directory", "path": path} for name, path in stores.items()})
    return stores
