import os

from pipeline import Failure, File, Outcome, Package, StepOptions, microservice
from pipeline.base.names import NamePool
from pipeline.formats.containers.budget import Budget
from pipeline.formats.containers.faults import NeverJoined, PartOfASet, UnreadableContainer
from pipeline.formats.containers.kinds import (
    NOT_A_CONTAINER,
    container_kind,
    is_only_named_as_container,
    why_not_a_container,
    without_extension,
)
from pipeline.formats.containers.volumes import unmarked_volume
from pipeline.message import Message, sentences
from pipeline.model.event import EventOutcome
from pipeline.model.file_facts import UNPACKED, UNREADABLE
from pipeline.model.package_facts import LONE_FILE
from pipeline.processing.unpacking import NameEncoding, Unpacked, unpack

_WHOLE_SET = Message("unpacking-deposit-whole-set", "Put all the volumes in one folder, and deposit that.")
_BY_HAND = Message(
    "unpacking-by-hand",
    "Unpack it yourself and deposit the files, or deposit it inside a folder to preserve it as it is.",
)
_WAS_IT_WHOLE = Message("unpacking-was-it-whole", "Was it copied whole?")
_SET_BY_HAND = Message(
    "unpacking-set-by-hand",
    "Unpack the set with the program that made it and deposit the files, "
    "or deposit all the volumes in one folder to preserve them as they are.",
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
        return Outcome.skipped(Message("unpacking-is-folder", "It is a folder."))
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
    if kind is None and is_only_named_as_container(source, file.name):
        if cause := why_not_a_container(source):
            raise _unreadable(file, cause, _BY_HAND)
        raise _unreadable(file, NOT_A_CONTAINER, _WAS_IT_WHOLE)
    if kind is None or kind == "iso" or _has_unknown_extension(file.name):
        return Outcome.skipped(Message("unpacking-is-single-file", "It is a single file, which is kept as it is."))
    budget = Budget(file.path, file.size, package.settings.limits, entries=0)
    try:
        unpacked = unpack(package, file.name, [source], kind, budget, options.name_encoding, unwrap=True)
    except PartOfASet as fault:
        raise _volume_alone(file, fault) from None
    except UnreadableContainer as fault:
        raise _unreadable(file, fault.message) from None
    sha256 = package.digests([file])[0]["sha256"]
    files = list(unpacked.bring_in(origin="deposit"))
    for warning in unpacked.warnings:
        package.warn(Message("unpacking-warning", "{path} {warning}", path=file.path, warning=warning))
    note = f'container="{file.path}"; sha256="{sha256}"; folder="{unpacked.arrangement.wrapper}"'
    note += "".join(f'; comment="{comment}"' for comment in unpacked.comments)
    outcome = EventOutcome.WARNING if unpacked.left_inside else EventOutcome.SUCCESS
    package.record("unpacking", outcome=outcome, detail=unpacked.tool, note=note)
    if unpacked.left_inside:
        _keep(package, file, unpacked)
    else:
        package.remove(file, "It is the container that the deposit came in, and was unpacked.", event=False)
    return Outcome.success(
        Message("unpacking-done", "{count:# file|# files} unpacked from {path}.", count=len(files), path=file.path)
    )


def _keep(package: Package, container: File, unpacked: Unpacked) -> None:
    for rest in unpacked.left_inside:
        package.warn(
            Message(
                "unpacking-incomplete",
                "{path} {rest}. So it is kept beside the files that came out of it: check them.",
                path=container.path,
                rest=rest,
            )
        )
    package.note(container, UNPACKED, True)
    name = NamePool(placed.path for placed in unpacked.arrangement.placed).claim(container.name)
    if name != container.name:
        package.move(container, name)


def _has_unknown_extension(name: str) -> bool:
    """Whether the name may be that of a format which is a container inside, and which unpacking would destroy."""
    extension = os.path.splitext(name)[1][1:]
    return extension.isalpha() and extension.lower() not in ("gz", "xz") and without_extension(name) == name


def _volume_alone(file: File, fault: PartOfASet) -> Failure:
    return _unreadable(file, fault.message, _SET_BY_HAND if isinstance(fault, NeverJoined) else _WHOLE_SET)


def _unreadable(file: File, cause: Message, advice: str = "") -> Failure:
    message = Message("unpacking-failed", "The deposit cannot be unpacked.")
    problem = Message("unpacking-cause", "{path}: {cause}.", path=file.path, cause=cause)
    return Failure("container-unreadable", message, [sentences(problem, advice)])
