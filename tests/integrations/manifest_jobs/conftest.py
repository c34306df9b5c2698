import pytest


@pytest.fixture
def folders(site, tmp_path):
    """Two stores that are folders."""
    stores = {name: tmp_path / name for name in ("east", "west")}
    site.configure(replicas={name: {"kind": "directory", "path": path} for name, path in stores.items()})
    return stores
