"""Sending a job's files to the stores, and reading them back."""

from collections.abc import Sequence
from pathlib import Path

from pipeline.base.parallel import Progress
from pipeline.connectors.targets.target import Absent, BadKey, Cold, Conflict, Content, SourceDiffers, Target
from pipeline.errors import Failure, MunimentError, Unavailable
from pipeline.formats.cular.collection import Record, compare, files_of
from pipeline.integrations.manifest_jobs.job import Item, Job, Transfers
from pipeline.integrations.manifest_jobs.manifests import stored_manifest
from pipeline.integrations.manifest_jobs.sources import require_mounted
from pipeline.integrations.manifest_jobs.stores import StoreWork


def as_listed(items: Sequence[Item]) -> dict[str, Record]:
    return {item.filepath: {"size": item.size, "sha1": item.sha1} for item in items}


class Sending(StoreWork):
    """Raises the Failure `store-conflict`, or `SourceDiffers`."""

    def __init__(self, job: Job, ledger: Transfers, connections: int, progress: Progress) -> None:
        super().__init__(job, connections, progress)
        self._ledger = ledger

    def wants(self, store: str, item: Item) -> bool:
        return self._ledger.state(store, item) in (None, "missing", "damaged")

    def prepare(self, target: Target, items: Sequence[Item]) -> None:
        """Find every path that is taken by other bytes, before this store is sent any."""
        collection = self.job.collection
        try:
            stored = stored_manifest(target, collection)
        except Cold:
            stored = None
        changed = compare(collection, files_of(stored) if stored else {}, as_listed(items)).changed
        problems = [f"{line[:-1]}, which the collection's manifest has." for line in changed.values()]
        present = {listed.key for listed in target.keys(str(collection)) if listed.ready}
        for item in items:
            key = collection.key(item.filepath)
            if key in present and item.filepath not in changed and self._ledger.state(target.name, item) != "damaged":
                verdict = target.verify(key, Content(item.size, item.sha256))
                if verdict.state == "verified":
                    self._ledger.note(target.name, item, "sent")
                elif verdict.state == "damaged":
                    problems.append(f"{item.filepath}: is in {target.name} already, with other bytes. {verdict.detail}")
        if problems:
            raise _conflict(target, problems)

    def do(self, target: Target, item: Item) -> None:
        # Only what this job has itself seen whole under the key, and then damaged, is set aside.
        ours = self._ledger.state(target.name, item) == "damaged"
        key, content = self.job.collection.key(item.filepath), Content(item.size, item.sha256)
        try:
            target.put(key, Path(item.source), content, {"sha1": item.sha1}, replace=ours)
        except (Conflict, BadKey) as error:
            raise _conflict(target, [str(error)]) from None
        except SourceDiffers:
            require_mounted(self.job.folders_of(item.source))
            raise
        self._ledger.note(target.name, item, "sent")


def _conflict(target: Target, problems: list[str]) -> Failure:
    return Failure("store-conflict", f"{target.name} cannot take all the paths. Nothing was overwritten.", problems)


class ReadingBack(StoreWork):
    def __init__(self, job: Job, ledger: Transfers, connections: int, progress: Progress) -> None:
        super().__init__(job, connections, progress)
        self._ledger = ledger

    def wants(self, store: str, item: Item) -> bool:
        return self._ledger.state(store, item) == "sent"

    def do(self, target: Target, item: Item) -> None:
        key, store = self.job.collection.key(item.filepath), target.name
        try:
            if (listed := target.stat(key)) is None:
                raise Absent(key)
            found = target.digest(key, ["sha1", "sha256"])
        except Absent:
            self._ledger.note(store, item, "missing")
        except Cold:
            self._ledger.note(store, item, "cold")
        except Unavailable:
            raise
        except MunimentError:
            self._ledger.note(store, item, "damaged", sha1="unreadable")
        else:
            whole = (listed.size, found["sha1"], found["sha256"]) == (item.size, item.sha1, item.sha256)
            self._ledger.note(store, item, "verified" if whole else "damaged", size=listed.size, sha1=found["sha1"])

    def problems(self, store: str) -> list[str]:
        bad = [item for item in self.job.items if self._ledger.state(store, item) not in ("verified", "cold")]
        read = {item.filepath: last for item in bad if "sha1" in (last := self._ledger.last(store, item))}
        missing, changed, _ = compare(self.job.collection, as_listed(bad), read)
        said = missing | changed
        return [f"In {store}, {said.get(item.filepath, f'{item.filepath}: its SHA-256 differs.')}" for item in bad]
