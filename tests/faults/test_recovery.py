"""A crash on either side of every rename and commit of an ingest changes nothing in its result."""

import itertools

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from pipeline.catalog import schema
from pipeline.catalog.database import open_catalog
from pipeline.engine.run.runner import Watcher
from pipeline.operations.ingest import follow
from pipeline.site import Site
from tests.support import outputs
from tests.support.crashing import crashing_after
from tests.support.site import make_tree

FILES = {"x:1/a?.txt": "one", "x:1/a*.txt": "two", "Thumbs.db": "junk", "objects/b.txt": "three"}
KEPT = {"x-1/a-.txt": b"two", "x-1/a--1.txt": b"one", "b.txt": b"three"}


@pytest.mark.slow
@pytest.mark.parametrize("start", range(4))
def test_an_ingest_cut_short_anywhere_ends_the_same(site, tmp_path, start):
    opened = Site.open(site.root)
    catalog = open_catalog(opened)
    resumed = []
    for point in itertools.count(start, 4):
        source = make_tree(tmp_path / f"cut-{point}", FILES)
        with crashing_after(point) as fuse:
            site.ingest(source)
        if not fuse.blown:
            break
        cut = [package["id"] for package in site.status() if package["name"] == source.name]
        if not cut:
            assert not resumed, f"the package is lost at {point}, though the catalog had it at an earlier point"
            continue
        (package_id,) = cut
        follow(opened, catalog, package_id, Watcher())
        package = site.status(package_id)
        assert outputs.objects(package) == KEPT, point
        assert len(outputs.events(package, "ingestion")) == len(FILES), point
        assert (site.root / "store/index.html").read_text().count(f"<code>{package_id}") == 1, point
        resumed.append(point)
    assert point > 50
    assert len(resumed) > 10, resumed


def test_the_migrations_make_the_schema(site):
    with open_catalog(Site.open(site.root)).connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.all_tables()) == []
