"""Keeping the search index up with the store."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Engine

from pipeline.base import disk
from pipeline.catalog import packages, search
from pipeline.catalog.files import load_files
from pipeline.catalog.packages import PackageRecord
from pipeline.formats.metadata.dublin_core import first
from pipeline.integrations.vitam.holdings import accepted
from pipeline.model.file import File
from pipeline.model.file_facts import HELD_BY_VITAM
from pipeline.operations.describing import recorded
from pipeline.site import Site

log = logging.getLogger("muniment")
_INTERVAL = 30
_FILES_WHILE_WAITING = 1000


class Indexer:
    def __init__(self, site: Site, catalog: Engine) -> None:
        self._site, self._catalog = site, catalog
        self._stopping, self._wanted = threading.Event(), threading.Event()
        self._failed: set[search.Unindexed] = set()

    @contextmanager
    def in_background(self) -> Iterator[None]:
        thread = threading.Thread(target=self._keep_up, name="search index", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._stopping.set()
            self._wanted.set()
            thread.join(2)  # A package that is cut short is indexed again at the next start.

    def catch_up(self) -> None:
        with disk.locked(self._site.var / "search.lock"):
            for package in search.unindexed(self._catalog):
                if self._stopping.is_set():
                    return
                self._index(package)

    def lag(self) -> int:
        """How many stored packages a search cannot find yet. A few small ones are indexed here and now."""
        behind = search.unindexed(self._catalog)
        if behind and sum(package.file_count + 50 for package in behind) <= _FILES_WHILE_WAITING:
            self.catch_up()
            return len(search.unindexed(self._catalog))
        if behind:
            self._wanted.set()
        return len(behind)

    def _keep_up(self) -> None:
        while not self._stopping.is_set():
            try:
                self.catch_up()
            except Exception as error:
                log.warning("The search index could not be brought up to date, and will be tried again: %s", error)
            self._wanted.wait(_INTERVAL)
            self._wanted.clear()

    def _index(self, package: search.Unindexed) -> None:
        if (record := packages.get(self._catalog, package.id)) is None:
            return
        try:
            files = load_files(self._catalog, package.id)
            title = first(recorded(record), "title") or ""
            search.index_package(self._catalog, package, title, _texts(record, files), files)
        except Exception:
            # One package must not keep the others out of the index, nor fill the log.
            if package not in self._failed:
                log.exception("It cannot be searched for yet, and will be tried again.", extra={"package": package.id})
            self._failed.add(package)


def _texts(record: PackageRecord, files: list[File]) -> Iterator[tuple[File | None, str]]:
    """The names, identifiers and metadata of a package and of its files."""
    yield from ((None, text) for text in (record.name, record.id, *(field.value for field in recorded(record))))
    yield from ((None, verdict["operation"]) for verdict in accepted(record))
    for file in files:
        if not file.removed:
            yield from ((file, field.value) for field in recorded(file))
            if held := file[HELD_BY_VITAM]:
                yield file, f"{held.get('unit', '')} {held.get('object', '')}"
