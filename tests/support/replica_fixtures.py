"""MUNIMENT_TEST_IRODS may name a YAML file with the settings of a real iRODS target, on this machine.

The contract tests then run against it, each in a new collection below the one named. They damage files in its vault,
so they must be able to write there, and they need a second resource, named by the extra key `other_resource`.
"""

import io
import os
from pathlib import Path

import pytest
import yaml

from pipeline.connectors.targets.irods import IrodsDriver
from pipeline.settings.replicas import IrodsSettings
from tests.support.irods import running_irods
from tests.support.minio import running_minio
from tests.support.s3 import running_rclone, running_swift
from tests.support.site import make_tree


@pytest.fixture
def irods(tmp_path):
    with running_irods(tmp_path / "irods") as server:
        yield server


class Zone:
    """A collection of a test's own, with a session that looks at it from the side."""

    def __init__(self, settings):
        self.other_resource = settings.pop("other_resource", "otherResc")
        self.root = f"{settings['collection']}/test-{os.urandom(6).hex()}"
        self.settings = settings | {"kind": "irods", "collection": self.root}
        self.session = self.connect()
        self.session.collections.create(self.root)

    def connect(self):
        return IrodsDriver(IrodsSettings(**self.settings), lambda size: None)._session

    def write(self, key, data, **options):
        self.session.collections.create(f"{self.root}/{key}".rpartition("/")[0])
        stream = self.session.data_objects.open(f"{self.root}/{key}", "w", **options)
        try:
            with stream:
                stream.write(data)
        finally:
            # After a refused close, the garbage collector would close it again, maybe in the stand-in's own thread.
            io.RawIOBase.close(stream.raw)
        return f"{self.root}/{key}"

    def replicas(self, key):
        return self.session.data_objects.get(f"{self.root}/{key}").replicas

    def file(self, key):
        return Path(self.replicas(key)[0].path)

    def read(self, key):
        with self.session.data_objects.open(f"{self.root}/{key}", "r") as stream:
            return stream.read()

    def keys(self):
        return [
            f"{c.path}/{o.name}"[len(self.root) + 1 :]
            for c, _, found in self.session.collections.get(self.root).walk()
            for o in found
        ]

    def remove(self, key):
        self.session.data_objects.unlink(f"{self.root}/{key}", force=True)


@pytest.fixture
def zone(request):
    named = os.environ.get("MUNIMENT_TEST_IRODS")
    made = Zone(yaml.safe_load(Path(named).read_text()) if named else request.getfixturevalue("irods").settings())
    yield made
    made.session.cleanup()
    if named:
        made.session.collections.remove(made.root, force=True)
        made.session.cleanup()


class Folder:
    def __init__(self, root):
        self.root, self.settings = root, {"kind": "directory", "path": str(root)}

    def file(self, key):
        return self.root / key

    def read(self, key):
        return self.file(key).read_bytes()

    def write(self, key, data):
        make_tree(self.root, {key: data})

    def keys(self):
        return [
            str(path.relative_to(self.root))
            for path in self.root.rglob("*")
            if path.is_file() and path.name != ".muniment-replica"
        ]

    def remove(self, key):
        self.file(key).unlink()


@pytest.fixture(scope="session")
def rclone(tmp_path_factory):
    with running_rclone(tmp_path_factory.mktemp("rclone") / "root") as server:
        yield server


@pytest.fixture(scope="session")
def swift(tmp_path_factory):
    with running_swift(tmp_path_factory.mktemp("swift") / "root") as server:
        yield server


@pytest.fixture(params=["directory", "irods", "rclone", "swift"])
def place(request, tmp_path):
    """Each kind of target, seen from the side: `settings`, `keys`, `read`, `write`, `remove` and `file`."""
    if request.param == "directory":
        return Folder(tmp_path / "far")
    return (
        request.getfixturevalue("zone")
        if request.param == "irods"
        else request.getfixturevalue(request.param).new_bucket()
    )


@pytest.fixture
def far(site, tmp_path):
    """A directory that is the site's target `far`."""
    site.configure(replicas={"far": (folder := Folder(tmp_path / "far")).settings})
    return folder


@pytest.fixture
def letters(tmp_path):
    return make_tree(tmp_path / "letters", {"a.txt": "Dear A", "b/c.txt": "Dear C", "empty": None})


@pytest.fixture(scope="session")
def minio(tmp_path_factory):
    with running_minio(tmp_path_factory.mktemp("minio") / "data") as server:
        yield server
