"""The collection's manifest in the stores. The caller holds the collection's lock while it is merged."""

import hashlib
from collections.abc import Callable
from typing import TypeVar

from pipeline.base import disk
from pipeline.base.parallel import spread
from pipeline.base.text import counted
from pipeline.connectors.targets.target import Absent, Cold, Content, Target
from pipeline.errors import Failure, FileProblem, Unavailable
from pipeline.formats.cular.collection import Collection, Record, compare, files_of, merge, read_collection_manifest
from pipeline.formats.cular.json_text import manifest_bytes
from pipeline.integrations.manifest_jobs.job import Job
from pipeline.storage.copies.targets import unless_silent

Result = TypeVar("Result")
_COLD_CLASSES = ("GLACIER", "DEEP_ARCHIVE")


def in_every_store(job: Job, work: Callable[[Target], Result]) -> dict[str, Result]:
    def there(store: str) -> Result:
        with unless_silent(job.site, store) as target:
            return work(target)

    return dict(zip(job.stores, spread(there, job.stores, threads=len(job.stores)), strict=True))


def stored_manifest(target: Target, collection: Collection) -> Record | None:
    key = collection.key(collection.manifest_name)
    try:
        return read_collection_manifest(target.read(key), f"{key} in {target.name}")
    except Absent:
        return None
    except FileProblem as problem:
        raise _damaged([str(problem)]) from None


def merge_into_stores(job: Job, addition: Record) -> tuple[Record, list[str]]:
    """The merged manifest, which every store now has and has had read back; and warnings."""
    collection, targets = job.collection, job.site.settings.replicas
    frozen: set[str] = set()

    def read(target: Target) -> Record | None:
        try:
            return stored_manifest(target, collection)
        except Cold:
            frozen.add(target.name)
            return None

    stored = {store: manifest for store, manifest in in_every_store(job, read).items() if manifest}
    # What is written to cold storage could be neither read nor replaced by the next job.
    cold = [s for s in job.stores if s in frozen or getattr(targets[s], "storage_class", None) in _COLD_CLASSES]
    # Replacing a manifest takes two moves. A kill between them must not make the collection look new to the next job.
    pending = job.shared("json")
    unfinished = [read_collection_manifest(pending.read_bytes(), str(pending))] if pending.exists() else []
    if frozen and not (stored or unfinished):
        raise Unavailable(f"The manifest of {collection} is in cold storage in {min(frozen)}. Have it restored.")
    earlier = merge([*stored.values(), *unfinished])
    known = files_of(earlier)
    for store, manifest in stored.items():
        if changed := compare(collection, known, files_of(manifest)).changed:
            raise _damaged([f"In {store}, {line[:-1]}, which {next(iter(stored))} has." for line in changed.values()])
    if changed := compare(collection, known, files_of(addition)).changed:
        raise Failure("store-conflict", "The collection has other bytes under these paths.", changed.values())
    merged = merge([earlier, addition]) if stored or unfinished else merge([addition])
    with disk.atomic_write(pending) as stream:
        stream.write(data := manifest_bytes(merged))
    key, content = collection.key(collection.manifest_name), Content(len(data), hashlib.sha256(data).hexdigest())
    in_every_store(job, lambda target: target.name in cold or target.put(key, pending, content, replace=True))
    if len(cold) < len(job.stores):
        pending.unlink()
    warnings = [f"{store} is cold storage: it gets the merged manifest only among the job's records." for store in cold]
    if not unfinished and any(files_of(manifest).keys() != known.keys() for manifest in stored.values()):
        warnings.append("The stores' manifests of the collection listed different files. The merged one has them all.")
    return merged, warnings


def discrepancies(job: Job, merged: Record) -> list[str]:
    """How each store's listing of the whole collection differs from its manifest, in paths and sizes."""
    collection, listed = job.collection, files_of(merged)
    lines = []
    for store, keys in in_every_store(job, lambda target: target.keys(str(collection))).items():
        found = {item.key.removeprefix(f"{collection}/"): {"size": item.size} for item in keys}
        kinds = ("missing there", "there with another size", "there, but not in the collection's manifest")
        for kind, paths in zip(kinds, compare(collection, listed, found), strict=True):
            if paths:
                some = ", ".join(list(paths)[:5]) + (" ..." if len(paths) > 5 else ".")
                lines.append(f"{store}: {counted(len(paths), 'file')} of the collection {kind}: {some}")
    return lines


def _damaged(problems: list[str]) -> Failure:
    return Failure(
        "collection-manifest-damaged", "The collection's manifest cannot be trusted, and was left as it is.", problems
    )
