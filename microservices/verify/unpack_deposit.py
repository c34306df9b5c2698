import os

from pipeline import Failure, Outcome, Package, StepOptions, microservice
from pipeline.formats.containers.harvest import Budget, Unreadable
from pipeline.formats.containers.kinds import container_kind, fails_its_name, without_extension
from pipeline.formats.text import counted
from pipeline.storage.unpacking import NameEncoding, unpack


class Options(StepOptions):
    name_encoding: NameEncoding = None


@microservice("unpack-deposit", options=Options, redo_after=(), dry_run=True)
def unpack_deposit(package: Package, options: Options) -> Outcome:
    """If the deposit is one zip, tar, 7z or rar file, go on with its contents, as if they had been dropped.

    A folder around them is dropped. The container is recorded with its SHA-256, and is not kept. A document that is
    a zip inside, such as a DOCX, stays whole, as does a disk image, and any container deposited inside a folder.
    """
    if not package.facts.get("lone_file") or len(package.by_path) != 1 or not package.files:
        return Outcome.skipped("It is a folder.")
    (file,) = package.files
    source = package.path / file.path
    kind = container_kind(source, file.name)
    if kind is None and fails_its_name(source, file.name):
        raise _unreadable(f"{file.path}: is named as a container, but does not start as one. Was it copied whole?")
    # An unknown extension may be that of a format which is a container inside, and unpacking would destroy it.
    extension = os.path.splitext(file.name)[1][1:]
    foreign = (
        extension.isalpha() and extension.lower() not in ("gz", "xz") and without_extension(file.name) == file.name
    )
    if kind is None or kind == "iso" or foreign:
        return Outcome.skipped("It is a single file, which is kept as it is.")
    budget = Budget(file.path, file.size, package.settings.limits, entries=0)
    try:
        unpacked = unpack(package, source, kind, budget, options.name_encoding, unwrap=True)
    except Unreadable as cause:
        raise _unreadable(f"{file.path}: {cause}.") from None
    sha256 = package.digests([file])[0]["sha256"]
    files = list(unpacked.bring_in(origin="deposit"))
    for warning in unpacked.warnings:
        package.warn(f"{file.path} {warning}")
    note = f'container="{file.path}"; sha256="{sha256}"; folder="{unpacked.arrangement.wrapper}"'
    package.record("unpacking", outcome="success", detail=unpacked.tool, note=note)
    package.remove(file, "It is the container that the deposit came in, and was unpacked.", event=False)
    return Outcome.success(f"{counted(len(files), 'file')} unpacked from {file.path}.")


def _unreadable(problem: str) -> Failure:
    return Failure("container-unreadable", "The deposit cannot be unpacked.", [problem])
