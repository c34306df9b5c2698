import pytest

from tests.support.notifiers import Jira
from tests.support.replica_fixtures import Folder


@pytest.fixture
def folders(site, tmp_path):
    """Two stores that are folders."""
    stores = {name: tmp_path / name for name in ("east", "west")}
    site.configure(replicas={name: {"kind": "directory", "path": path} for name, path in stores.items()})
    return stores


@pytest.fixture
def buckets(site, minio):
    """Two stores in a real MinIO, named as at Cornell. They are versioned, so that every upload shows."""
    stores = [minio.new_bucket(versioned=True) for _ in range(2)]
    for name, bucket in zip(("s3", "s3-west"), stores, strict=True):
        bucket.configure(site, name)
    return stores


@pytest.fixture
def disks(site, tmp_path):
    """The same two as folders, for what does not depend on the kind."""
    stores = [Folder(tmp_path / name) for name in ("s3", "s3-west")]
    site.configure(replicas={store.root.name: store.settings for store in stores})
    for store in stores:
        store.write(".muniment-replica", b"")
    return stores


@pytest.fixture
def jira(site, tmp_path):
    server = Jira(tmp_path / "jira")
    server.start()
    server.configure(site)
    yield server
    server.stop()
