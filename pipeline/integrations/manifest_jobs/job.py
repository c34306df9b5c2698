"""A manifest job as its steps see it, and the products that they make for each other."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from pipeline import Package
from pipeline.base import disk
from pipeline.errors import Failure
from pipeline.formats.cular.collection import JOB_MANIFEST, Collection, Record
from pipeline.message import Message
from pipeline.model.package_facts import COLLECTION, MANIFEST_JOB, QUEUED_JOB, TICKET, QueuedJob
from pipeline.model.products import CHECKED_LISTING, MERGED_MANIFEST
from pipeline.processing.checkpoints import checkpoint_file
from pipeline.processing.product_files import ProductFile
from pipeline.storage.copies.collection_listing import collection_file

CONFIG, MANIFEST = "config.yml", JOB_MANIFEST
"""The two files of a job's package."""
RECORDS = ".manifest"
"""The folder of each store that holds the records of jobs and adoptions."""


class ListedFile(NamedTuple):
    """A file that has been read and found as the manifest says."""

    filepath: str
    source: str
    size: int
    sha1: str
    sha256: str


LISTED_FILES = ProductFile[Sequence[Sequence[Any]]](CHECKED_LISTING, "items.json")
"""The fields of each `ListedFile`."""
COMPLETED_MANIFEST = ProductFile[Record](CHECKED_LISTING, "manifest.json")
"""The ingest manifest, with the sizes, digests and media types that were found."""
COLLECTION_MANIFEST = ProductFile[Record](MERGED_MANIFEST, "merged.json")
"""The collection's manifest as this job left it."""


class ManifestJob:
    """Making one fails the step if the package is no job, or if the site has no store to send it to."""

    def __init__(self, package: Package) -> None:
        if not (queued := package[MANIFEST_JOB]):
            message = Message("job-not-queued", "This package is not a job that 'muniment queue' made.")
            raise Failure("not-queued", message)
        if not package.settings.replicas:
            message = Message("job-without-stores", "No store is configured, so the files have nowhere to go.")
            raise Failure("no-stores", message)
        self.package, self.site, self.queued = package, package.site, queued
        self.collection = Collection(queued["depositor"], queued["collection"])
        self.stores = list(package.settings.replicas)
        _move_checkpoints_out_of_work(package)

    @cached_property
    def files(self) -> list[ListedFile]:
        return [ListedFile(*fields) for fields in LISTED_FILES.read(self.package)]

    def folders_of(self, source: str) -> list[str]:
        """The source folders in which this path lies."""
        return [folder for folder in self.queued["sources"].values() if source.startswith(f"{folder}/")]

    def collection_file(self, suffix: str) -> Path:
        """The path of a file on the site that all the jobs of this collection share, such as a lock."""
        return collection_file(self.site, str(self.collection), suffix)


def keep_queued_facts(package: Package) -> None:
    """Copy the facts that a job was queued with to its journal, or back from there: a lost catalog takes them along."""
    if queued := package.recall(QUEUED_JOB):
        package[MANIFEST_JOB] = queued["job"]
        package[COLLECTION] = queued["collection"]
        package[TICKET] = queued["ticket"]
    elif job := package[MANIFEST_JOB]:
        package.remember(QUEUED_JOB, QueuedJob(job=job, collection=package[COLLECTION], ticket=package[TICKET]))


def _move_checkpoints_out_of_work(package: Package) -> None:
    """Release 0.1.0 kept them there, in the same format."""
    for name in ("digests", "formats", "transfers"):
        if (earlier := package.work / f"{name}.jsonl").exists():
            disk.move_file(earlier, checkpoint_file(package, name))
