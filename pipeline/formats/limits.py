"""Refusing a deposit that is past the site's limits, as soon as that is seen."""

import os
import stat
from collections.abc import Iterable, Iterator

from pipeline.base.text import legible
from pipeline.errors import Failure
from pipeline.message import Message
from pipeline.settings.limits import LimitSettings

MAX_PATH_BYTES = 3500
"""The system allows 4,096, and the site's folder, the package's and `objects/` come in front."""
_THE_DEPOSIT = Message("limit-subject-deposit", "The deposit")


def past_limit(setting: str, limit: int, problem: Message) -> Failure:
    """The failure for a limit that is a number."""
    message = Message(
        "limit-exceeded",
        "The deposit is past the limit limits.{setting}, which is {limit:,}.",
        setting=setting,
        limit=limit,
    )
    return Failure("limit-exceeded", message, [problem])


def past_size_limit(setting: str, limit: int, problem: Message) -> Failure:
    """The failure for a limit that is a size in bytes."""
    message = Message(
        "limit-of-size-exceeded",
        "The deposit is past the limit limits.{setting}, which is {limit:size}.",
        setting=setting,
        limit=limit,
    )
    return Failure("limit-exceeded", message, [problem])


def check_count(count: int, limits: LimitSettings, holder: str = _THE_DEPOSIT) -> None:
    """Refuse too many files and folders. `holder` names what brought the last of them."""
    if count > limits.files:
        problem = Message(
            "limit-files",
            "{holder} brings the package to over {limit:,} files and folders.",
            holder=holder,
            limit=limits.files,
        )
        raise past_limit("files", limits.files, problem)


def check_path(path: str, is_folder: bool, limits: LimitSettings) -> None:
    """Refuse a path that is too deep or too long."""
    if path.count("/") + is_folder > limits.depth:
        problem = Message("limit-depth", "{path}: goes over {limit} folders deep.", path=path[:200], limit=limits.depth)
        raise past_limit("depth", limits.depth, problem)
    # Bytes that are not UTF-8 take more room once the name has been made safe.
    if len(path) * 4 > MAX_PATH_BYTES and len(os.fsencode(legible(path))) > MAX_PATH_BYTES:
        message = Message("limit-path-too-long", "A path is longer than the system allows.")
        problem = Message(
            "limit-path-length", "{path}...: is over {limit:,} bytes long.", path=path[:200], limit=MAX_PATH_BYTES
        )
        raise Failure("path-too-long", message, [problem])


def within_limits(
    walk: Iterable[tuple[str, os.stat_result]], limits: LimitSettings
) -> Iterator[tuple[str, os.stat_result]]:
    """Passes a walk through, and ends it at the first entry too many, too deep or too long."""
    for count, (path, status) in enumerate(walk, 1):
        check_count(count, limits)
        check_path(path, stat.S_ISDIR(status.st_mode), limits)
        yield path, status


def check_listing(path: str, size: int, entries: int, limits: LimitSettings) -> None:
    """Refuse a checksum list or a bag's tag file that is too large to read whole. It may grow with the deposit."""
    if size > limits.metadata_size + 1000 * entries:
        problem = Message(
            "limit-listing-size",
            "{path}: is {size:size}, far more than a deposit of {entries:,} files and folders needs.",
            path=path,
            size=size,
            entries=entries,
        )
        raise past_size_limit("metadata_size", limits.metadata_size, problem)
