import os

from pipeline import Failure, File, Outcome, Package, StepOptions, microservice
from pipeline.base.names import NamePool
from pipeline.base.text import counted
from pipeline.formats.containers.harvest import Budget, NeverJoined, PartOfASet, Unreadable
from pipeline.formats.containers.kinds import container_kind, fails_its_name, true_nature, without_extension
from pipeline.formats.containers.volumes import unmarked_volume
from pipeline.model.event import EventOutcome
from pipeline.model.file_facts import UNPACKED, UNREADABLE
from pipeline.model.package_facts import LONE_FILE
from pipeline.processing.unpacking import NameEncoding, Unpacked, unpack

_WHOLE_SET = "Put all the volumes in one folder, and deposit that."
_BY_HAND = "Unpack it yourself and deposit the files, or deposit it inside a folder to preserve it as it is."
_SET_BY_HAND = (
    "Unpack the set with the program that made it and deposit the files, "
    "or deposit all the volumes in one folder to preserve them as they are."
)


class Options(StepOptions):
    name_encoding: NameEncoding = None


@microservice("unpack-deposit", options=Options, redo_after=(), dry_run=True)
def unpack_deposit(package: Package, options: Options) -> Outcome:
    """If the deposit is one zip, tar, 7z or rar file, go on with its contents, as if they had been dropped.

    A folder around them is dropped. The container is recorded with its SHA-256. It is let go once every entry has
    its stated size and checksum; if it holds anything else, it is kept with a warning. A document that is a zip
    inside, such as a DOCX, stays whole, as does a disk image, and any container deposited inside a folder.
    """
    if not package[LONE_FILE] or len(package.by_path) != 1 or not package.files:
        return Outcome.skipped("It is a folder.")
    (file,) = package.files
    try:
        return _unpack(package, file, options)
    except Failure as failure:
        if failure.code != "container-unreadable":
            raise
        package.note(file, UNREADABLE, True)  # So a good copy of the same date is not taken for damage.
        return Outcome.failure(failure.code, failure.message, failure.problems)


def _unpack(package: Package, file: File, options: Options) -> Outcome:
    source = package.path / file.path
    kind = container_kind(source, file.name)
    if volume := unmarked_volume(source, file.name, kind, {}):
        raise _volume_alone(file, volume)
    if kind is None and fails_its_name(source, file.name):
        if nature := true_nature(source):
            raise _unreadable(f"{file.path}: {nature}. {_BY_HAND}")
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
        unpacked = unpack(package, file.name, [source], kind, budget, options.name_encoding, unwrap=True)
    except PartOfASet as cause:
        raise _volume_alone(file, cause) from None
    except Unreadable as cause:
        raise _unreadable(f"{file.path}: {cause}.") from None
    sha256 = package.digests([file])[0]["sha256"]
    files = list(unpacked.bring_in(origin="deposit"))
    for warning in unpacked.warnings:
        package.warn(f"{file.path} {warning}")
    note = f'container="{file.path}"; sha256="{sha256}"; folder="{unpacked.arrangement.wrapper}"'
    note += "".join(f'; comment="{comment}"' for comment in unpacked.comments)
    outcome = EventOutcome.WARNING if unpacked.left_inside else EventOutcome.SUCCESS
    package.record("unpacking", outcome=outcome, detail=unpacked.tool, note=note)
    if unpacked.left_inside:
        _keep(package, file, unpacked)
    else:
        package.remove(file, "It is the container that the deposit came in, and was unpacked.", event=False)
    return Outcome.success(f"{counted(len(files), 'file')} unpacked from {file.path}.")


def _keep(package: Package, container: File, unpacked: Unpacked) -> None:
    for rest in unpacked.left_inside:
        package.warn(f"{container.path} {rest}. So it is kept beside the files that came out of it: check them.")
    package.note(container, UNPACKED, True)
    name = NamePool(placed.path for placed in unpacked.arrangement.placed).claim(container.name)
    if name != container.name:
        package.move(container, name)


def _volume_alone(file: File, cause: PartOfASet) -> Failure:
    return _unreadable(f"{file.path}: {cause}. {_SET_BY_HAND if isinstance(cause, NeverJoined) else _WHOLE_SET}")


def _unreadable(problem: str) -> Failure:
    return Failure("container-unreadable", "The deposit cannot be unpacked.", [problem])
