"""What the steps of a manifest job hand on to each other, in the package's work folder."""

import hashlib
import json
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from pipeline.base import disk
from pipeline.base.text import counted
from pipeline.errors import Failure
from pipeline.formats.cular.collection import Collection, Record
from pipeline.integrations.manifest_jobs.ledger import Ledger
from pipeline.model.package_facts import MANIFEST_JOB, HasFacts
from pipeline.site import Site

CONFIG, MANIFEST = "config.yml", "ingest_manifest.json"
"""The two files of a job's package."""
RECORDS = ".manifest"
"""The folder of each store that holds the jobs' records."""
State = Literal["sent", "verified", "cold", "damaged", "missing"]


class Item(NamedTuple):
    """A listed file that has been read and found as the manifest says."""

    filepath: str
    source: str
    size: int
    sha1: str
    sha256: str


@dataclass
class Job:
    site: Site
    work: Path
    collection: Collection
    sources: Mapping[str, str]
    """The folder of each `source_path`, as it was shown when the job was queued. No other is ever read."""

    @classmethod
    def of(cls, site: Site, work: Path, package: HasFacts) -> Self:
        if not (queued := package[MANIFEST_JOB]):
            raise Failure("not-queued", "This package is not a job that 'muniment queue' made.")
        if not site.settings.replicas:
            raise Failure("no-stores", "No store is configured, so the files have nowhere to go.")
        return cls(site, work, Collection(queued["depositor"], queued["collection"]), queued["sources"])

    @property
    def stores(self) -> list[str]:
        return list(self.site.settings.replicas)

    @cached_property
    def items(self) -> list[Item]:
        return [Item(*row) for row in self.load("items", "verify-listed-files")]

    def folders_of(self, source: str) -> list[str]:
        return [folder for folder in self.sources.values() if source.startswith(f"{folder}/")]

    def save(self, name: str, value: object) -> None:
        disk.write_text(self.work / f"{name}.json", json.dumps(value))

    def load(self, name: str, made_by: str) -> Any:
        try:
            return json.loads((self.work / f"{name}.json").read_bytes())
        except FileNotFoundError:
            raise Failure("step-out-of-order", f"The step {made_by} must run first.") from None

    def ledger(self, name: str) -> Ledger:
        return Ledger(self.work / f"{name}.jsonl")

    def shared(self, suffix: str) -> Path:
        """A file on the site that all the jobs of this collection share."""
        disk.make_folders(folder := self.site.var / "collections")
        return folder / f"{hashlib.sha256(str(self.collection).encode()).hexdigest()[:32]}.{suffix}"


class Transfers(Ledger):
    """What has become of each file in each store. Other bytes, or another bucket under the same name, start anew."""

    def __init__(self, job: Job) -> None:
        super().__init__(job.work / "transfers.jsonl")
        self._job = job
        places = {
            name: f"{name} {target.place}".encode(errors="replace")
            for name, target in job.site.settings.replicas.items()
        }
        self._stores = {name: hashlib.sha256(place).hexdigest()[:12] for name, place in places.items()}

    def note(self, store: str, item: Item, state: State, **found: object) -> None:
        self.set(self._key(store, item), {"state": state, "time": time.time(), **found})

    def last(self, store: str, item: Item) -> Record:
        return self.get(self._key(store, item)) or {"state": None}

    def state(self, store: str, item: Item) -> State | None:
        state: State | None = self.last(store, item)["state"]
        return state

    def unverified(self) -> list[str]:
        """A sentence for each store that lacks a checked copy of some file, as one does that was added lately."""
        items = self._job.items
        lacks = {s: sum(self.state(s, item) not in ("verified", "cold") for item in items) for s in self._stores}
        return [f"{store}: has no checked copy of {counted(n, 'file')}." for store, n in lacks.items() if n]

    def _key(self, store: str, item: Item) -> str:
        return f"{self._stores[store]} {item.sha256} {item.filepath}"
