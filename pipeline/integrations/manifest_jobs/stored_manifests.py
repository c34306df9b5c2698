"""Reading what the stores' manifests say of a collection that is to be adopted."""

import hashlib
from collections import defaultdict

from pipeline.connectors.targets.driver import Unreadable
from pipeline.connectors.targets.target import Absent, Cold, Target, cause_of
from pipeline.errors import FileProblem
from pipeline.formats.cular.existing import ListedFiles, ManifestEntry, is_sha1, read_manifest_of
from pipeline.integrations.manifest_jobs.collection_manifest import in_every_store, versions_of
from pipeline.message import Message, about_file
from pipeline.site import Site


class StoredManifests:
    """The manifest of one collection in every store. Making one raises Unavailable if a store is down."""

    def __init__(self, site: Site, entry: ManifestEntry) -> None:
        self._entry, collection = entry, entry.collection
        self.key = entry.key or collection.key(collection.manifest_name)
        self.warnings: list[str] = []
        self._data: dict[str, bytes] = {}
        """By SHA-1, so that the manifests which are alike are held and parsed once."""
        self._holders: dict[str, list[str]] = defaultdict(list)
        for store, sha1 in in_every_store(site, self._read).items():
            if sha1:
                self._holders[sha1].append(store)
        if not self._holders:
            for store, sha1 in in_every_store(site, self._read_older).items():
                if sha1:
                    self._holders[sha1].append(store)
                    older = Message("adopt-older-version", "Its last version in {store} was read instead.", store=store)
                    self._warn(older)

    @property
    def is_vouched_for(self) -> bool:
        """False if a manifest of manifests gives a SHA-1 that the manifest has in no store."""
        return not is_sha1(self._entry.sha1) or self._entry.sha1 in self._holders

    def add_to(self, listed: ListedFiles) -> bool:
        """Add the one with the SHA-1 that was asked for, or else all that can be read. False if there is none."""
        wanted, any_read = self._entry.sha1, False
        if wanted and not is_sha1(wanted):
            self._warn(Message("adopt-sha1-malformed", "'{sha1}' is no SHA-1, so it was not compared.", sha1=wanted))
        for sha1, stores in self._holders.items():
            if wanted in self._holders and sha1 != wanted:
                self._pass_over(stores, Message("adopt-other-sha1", "Its SHA-1 is not the one listed for it."))
                continue
            source = Message("job-key-in-store", "{key} in {store}", key=self.key, store=stores[0])
            try:
                listed.add(read_manifest_of(listed.collection, self._data.pop(sha1), source), source)
                any_read = True
            except FileProblem as problem:
                self._pass_over(stores, str(problem))
        if len(self._holders) > 1 and wanted not in self._holders:
            self._warn(Message("adopt-manifests-differ", "It is not the same in every store."))
        return any_read

    def _read(self, target: Target) -> str | None:
        try:
            data = target.read(self.key)
        except (Absent, Cold, Unreadable) as error:
            self._pass_over([target.name], cause_of(error))
            return None
        return self._keep(data)

    def _read_older(self, target: Target) -> str | None:
        """The manifest as it was before a delete marker hid it. One that is there, but cold, has not been deleted."""
        data = None if target.stat(self.key) else next(versions_of(target, self.key), None)
        return None if data is None else self._keep(data)

    def _keep(self, data: bytes) -> str:
        self._data.setdefault(sha1 := hashlib.sha1(data, usedforsecurity=False).hexdigest(), data)
        return sha1

    def _pass_over(self, stores: list[str], why: str) -> None:
        self.warnings.append(
            Message("adopt-manifest-unused", "The manifest in {stores} was not used. {why}", stores=stores, why=why)
        )

    def _warn(self, text: str) -> None:
        self.warnings.append(about_file(self.key, text))
