"""A crash on either side of every rename and commit of an ingest changes nothing in its result."""

import itertools
import os
import threading

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import Engine, event

from pipeline.catalog import schema
from pipeline.catalog.database import open_catalog
from pipeline.engine.ingest import follow
from pipeline.engine.runner import Watcher
from pipeline.site import Site
from tests.support import outputs
from tests.support.site import make_tree

FILES = {"x:1/a?.txt": "one", "x:1/a*.txt": "two", "Thumbs.db": "junk", "objects/b.txt": "three"}
KEPT = {"x-1/a-.txt": b"two", "x-1/a--1.txt": b"one", "b.txt": b"three"}


class Crash(BaseException):
    pass


class Fuse:
    """Blows at the nth disk or catalog operation, and fails every later one, so that no clean-up happens."""

    def __init__(self, operations):
        self.left = operations

    def burn(self, *_):
        if threading.current_thread() is not threading.main_thread():
            return
        self.left -= 1
        if self.left < 0:
            raise Crash

    def before(self, operation):
        return lambda *arguments, **named: (self.burn(), operation(*arguments, **named))[1]


@pytest.mark.parametrize("start", range(4))
def test_an_ingest_cut_short_anywhere_ends_the_same(site, tmp_path, start):
    opened = Site.open(site.root)
    catalog = open_catalog(opened)
    for point in itertools.count(start, 4):
        fuse = Fuse(point)
        source = make_tree(tmp_path / f"cut-{point}", FILES)
        event.listen(Engine, "commit", fuse.burn)
        try:
            with pytest.MonkeyPatch.context() as patch:
                for name in ("rename", "replace", "rmdir"):
                    patch.setattr(os, name, fuse.before(getattr(os, name)))
                site.ingest(source)
            break
        except Crash:
            pass
        finally:
            event.remove(Engine, "commit", fuse.burn)
        for package in [package for package in site.status() if package["name"] == source.name]:
            follow(opened, catalog, package["id"], Watcher())
            package = site.status(package["id"])
            assert outputs.objects(package) == KEPT, point
            assert len(outputs.events(package, "ingestion")) == len(FILES), point
            assert (site.root / "store/index.html").read_text().count(f"<code>{package['id']}") == 1, point
    assert point > 50


def test_the_migrations_make_the_schema(site):
    with open_catalog(Site.open(site.root)).connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.all_tables()) == []
