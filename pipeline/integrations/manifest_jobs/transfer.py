"""Sending a job's files to the stores, and reading them back."""

from collections.abc import Sequence
from pathlib import Path

from pipeline.connectors.targets.target import Absent, BadKey, Cold, Conflict, Content, SourceDiffers, Target
from pipeline.engine.run.control import inhibit_files, stores_held_by
from pipeline.errors import Failure, MunimentError, Unavailable
from pipeline.formats.cular.collection import Record, compare, files_of
from pipeline.integrations.manifest_jobs.collection_manifest import stored_manifest
from pipeline.integrations.manifest_jobs.job import ListedFile
from pipeline.integrations.manifest_jobs.sources import require_mounted
from pipeline.integrations.manifest_jobs.store_work import StoreWork
from pipeline.integrations.manifest_jobs.transfer_states import ReadBack
from pipeline.message import Message


def as_listed(files: Sequence[ListedFile]) -> dict[str, Record]:
    return {file.filepath: {"size": file.size, "sha1": file.sha1} for file in files}


class FileSender(StoreWork):
    """Sends each file that a store lacks. `run` raises the Failure `store-conflict`, or `SourceDiffers`."""

    def wants(self, store: str, file: ListedFile) -> bool:
        return self.states.state(store, file) in (None, "missing", "damaged")

    def is_held_back(self, store: str) -> bool:
        return any(store in stores_held_by(self.job.site, name) for name in inhibit_files(self.job.site))

    def prepare(self, target: Target, files: Sequence[ListedFile]) -> None:
        """Find every path that is taken by other bytes, before this store is sent any."""
        collection = self.job.collection
        try:
            stored = stored_manifest(target, collection)
        except Cold:
            stored = None
        changed = compare(collection, files_of(stored) if stored else {}, as_listed(files)).changed
        problems: list[str] = [
            Message(
                "job-path-taken-in-manifest",
                "{path}: {difference}, which the collection's manifest has.",
                path=path,
                difference=difference,
            )
            for path, difference in changed.items()
        ]
        present = {listed.key for listed in target.keys(str(collection)) if listed.ready}
        for file in files:
            key = collection.key(file.filepath)
            if key in present and file.filepath not in changed and self.states.state(target.name, file) != "damaged":
                check = target.verify(key, Content(file.size, file.sha256))
                if check.state == "verified":
                    self.states.note(target.name, file, "sent")
                elif check.state == "damaged":
                    problems.append(
                        Message(
                            "job-path-taken-in-store",
                            "{path}: is in {store} already, with other bytes. {detail}",
                            path=file.filepath,
                            store=target.name,
                            detail=check.detail,
                        )
                    )
        if problems:
            raise _conflict(target, problems)

    def do(self, target: Target, file: ListedFile) -> None:
        # Only what this job has itself seen whole under the key, and then damaged, is set aside.
        ours = self.states.state(target.name, file) == "damaged"
        key, content = self.job.collection.key(file.filepath), Content(file.size, file.sha256)
        try:
            target.put(key, Path(file.source), content, {"sha1": file.sha1}, replace=ours)
        except (Conflict, BadKey) as error:
            raise _conflict(target, [str(error)]) from None
        except SourceDiffers:
            require_mounted(self.job.folders_of(file.source))
            raise
        self.states.note(target.name, file, "sent")


def _conflict(target: Target, problems: list[str]) -> Failure:
    return Failure(
        "store-conflict",
        Message("job-store-conflict", "{store} cannot take all the paths. Nothing was overwritten.", store=target.name),
        problems,
    )


class FileChecker(StoreWork):
    """Reads back each file that has been sent, and notes what it finds."""

    def wants(self, store: str, file: ListedFile) -> bool:
        return self.states.state(store, file) == "sent"

    def do(self, target: Target, file: ListedFile) -> None:
        key, store = self.job.collection.key(file.filepath), target.name
        try:
            if (listed := target.stat(key)) is None:
                raise Absent(key)
            found = target.digest(key, ["sha1", "sha256"])
        except Absent:
            self.states.note(store, file, "missing")
        except Cold:
            self.states.note(store, file, "cold")
        except Unavailable:
            raise
        except MunimentError:
            self.states.note(store, file, "damaged", ReadBack(sha1="unreadable"))
        else:
            whole = (listed.size, found["sha1"], found["sha256"]) == (file.size, file.sha1, file.sha256)
            read = ReadBack(size=listed.size, sha1=found["sha1"])
            self.states.note(store, file, "verified" if whole else "damaged", read)

    def problems(self, store: str) -> list[str]:
        """A sentence for each file of which this store has no checked copy."""
        return [
            Message(
                "job-stored-file-bad",
                "In {store}, {path}: {fault}.",
                store=store,
                path=file.filepath,
                fault=self._fault(store, file),
            )
            for file in self.states.unchecked(store)
        ]

    def _fault(self, store: str, file: ListedFile) -> str:
        if self.states.state(store, file) != "damaged":
            return Message("job-stored-file-missing", "is missing")
        found = {file.filepath: dict(self.states.last(store, file))}
        changed = compare(self.job.collection, as_listed([file]), found).changed
        return changed.get(file.filepath) or Message("job-sha256-differs", "its SHA-256 differs")
