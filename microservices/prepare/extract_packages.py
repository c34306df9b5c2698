from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from pipeline import Change, Failure, File, Outcome, Package, StepOptions, disk, microservice
from pipeline.formats.containers.harvest import Budget, Unreadable
from pipeline.formats.containers.kinds import container_kind, fails_its_name
from pipeline.formats.digests import SHA256_TOOL
from pipeline.formats.limits import past_limit
from pipeline.formats.names import MAX_BYTES, NamePool, fit
from pipeline.formats.text import counted
from pipeline.storage.unpacking import NameEncoding, unpack

SUFFIX = "-contents"


class Options(StepOptions):
    name_encoding: NameEncoding = None


@microservice("extract-packages", options=Options, redo_after=(Change.ADDED, Change.EDITED), dry_run=True)
def extract_packages(package: Package, options: Options) -> Outcome:
    """Extract each zip, tar, 7z, rar and ISO file, and those inside them: `a.zip` into `a.zip-contents/`.

    The container is kept too. A document that is a zip inside, such as a DOCX, stays whole. A container that is
    damaged or has a password gets a warning; one past the site's limits fails the package.
    """
    work = _Extraction(package, options)
    for path in package.by_path:
        work.names[path.rpartition("/")[0]].append(path.rpartition("/")[2])
    files = [
        file
        for file in package.files
        if file.path.startswith("objects/") and file.use in ("original", "submissionDocumentation")
        if file.origin != "generated" and "unpacked" not in file.facts
    ]
    for done, file in enumerate(files, 1):
        budget = Budget(file.path, file.size, package.settings.limits, len(package.entries))
        try:
            work.extract(file, package.path / file.path, budget, 1)
        except Failure:
            disk.delete(package.scratch)  # The outer layers of a bomb must not lie in failed/.
            raise
        package.progress(done, len(files))
    if not work.containers:
        return Outcome.skipped("There is no container to extract.")
    return Outcome.success(f"{counted(work.extracted, 'file')} from {counted(work.containers, 'container')}.")


@dataclass
class _Extraction:
    package: Package
    options: Options
    names: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    pools: dict[str, NamePool] = field(default_factory=dict)
    containers: int = 0
    extracted: int = 0

    def extract(self, container: File, source: Path, budget: Budget, level: int) -> None:
        package, kind = self.package, container_kind(source, container.name)
        if kind is None and not fails_its_name(source, container.name):
            return
        if level > budget.limits.nesting:
            raise past_limit("nesting", str(level - 1), f"{container.path}: lies inside {level - 1} other containers.")
        self.containers += 1
        try:
            if kind is None:
                raise Unreadable("is named as a container, but does not start as one")
            unpacked = unpack(package, source, kind, budget, self.options.name_encoding)
        except Unreadable as cause:
            package.note(container, "unpacked", False)
            package.warn(f"{cause}, so it was not extracted. It is kept as it is.", container)
            return
        package.note(container, "unpacked", True)
        for warning in unpacked.warnings:
            package.warn(warning, container)
        folder = self.folder_for(container)
        shared = {"origin": "extracted", "use": container.use, "source_id": container.id}
        package.add_folder(folder, origin="extracted", source_id=container.id, mtime_ns=container.mtime_ns)
        facts = {"ingested": True, "digested": True} | ({"use_fixed": True} if container.use != "original" else {})
        files = list(unpacked.bring_in(folder, facts=facts, **shared))
        for placed in unpacked.arrangement.placed:
            parent, _, name = f"{folder}/{placed.path}".rpartition("/")
            self.names[parent].append(name)
        self.extracted += len(files)
        for file, data in files:
            note = f"Unpacked from: {container.path} ({container.id})"
            event = package.record("unpacking", file, outcome="success", detail=unpacked.tool, note=note)
            package.note(file, "unpacking_event", event)
            package.record("message digest calculation", file, detail=SHA256_TOOL, note=str(file.sha256))
            if not file.size and file.use == "original":
                package.warn("is empty (0 bytes). It is kept; check that it was meant to be empty.", file)
            self.extract(file, data, budget, level + 1)

    def folder_for(self, container: File) -> str:
        parent = container.path.rpartition("/")[0]
        if parent not in self.pools:
            self.pools[parent] = NamePool(self.names[parent])
        name = fit(container.name, limit=MAX_BYTES - len(SUFFIX)) + SUFFIX
        return f"{parent}/{self.pools[parent].claim(name)}"
