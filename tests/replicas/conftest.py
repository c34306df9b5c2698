"""MUNIMENT_TEST_IRODS may name a YAML file with the settings of a real iRODS target, on this machine.

The contract tests then run against it, each in a new collection below the one named. They damage files in its vault,
so they must be able to write there, and they need a second resource, named by the extra key `other_resource`.
"""

import os
from pathlib import Path

import pytest
import yaml

from pipeline.connectors.irods import IrodsDriver
from pipeline.settings.replicas import IrodsSettings
from tests.support.irods import running_irods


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
        with self.session.data_objects.open(f"{self.root}/{key}", "w", **options) as stream:
            stream.write(data)
        return f"{self.root}/{key}"

    def replicas(self, key):
        return self.session.data_objects.get(f"{self.root}/{key}").replicas

    def file(self, key):
        return Path(self.replicas(key)[0].path)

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
