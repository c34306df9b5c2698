"""Refusing a deposit that is past the site's limits, as soon as that is seen."""

import os
import stat
from collections.abc import Iterable, Iterator

from pipeline.base.text import human_size, legible
from pipeline.errors import Failure
from pipeline.settings.limits import LimitSettings

MAX_PATH_BYTES = 3500
"""The system allows 4,096, and the site's folder, the package's and `objects/` come in front."""


def past_limit(setting: str, value: str, problem: str) -> Failure:
    return Failure("limit-exceeded", f"The deposit is past the limit limits.{setting}, which is {value}.", [problem])


def check_count(count: int, limits: LimitSettings, holder: str = "The deposit") -> None:
    if count > limits.files:
        problem = f"{holder} brings the package to over {limits.files:,} files and folders."
        raise past_limit("files", f"{limits.files:,}", problem)


def check_path(path: str, is_folder: bool, limits: LimitSettings) -> None:
    if path.count("/") + is_folder > limits.depth:
        raise past_limit("depth", str(limits.depth), f"{path[:200]}: goes over {limits.depth} folders deep.")
    # Bytes that are not UTF-8 take more room once the name has been made safe.
    if len(path) * 4 > MAX_PATH_BYTES and len(os.fsencode(legible(path))) > MAX_PATH_BYTES:
        problem = f"{path[:200]}...: is over {MAX_PATH_BYTES:,} bytes long."
        raise Failure("path-too-long", "A path is longer than the system allows.", [problem])


def within_limits(
    walk: Iterable[tuple[str, os.stat_result]], limits: LimitSettings
) -> Iterator[tuple[str, os.stat_result]]:
    """Passes a walk through, and ends it at the first entry too many, too deep or too long."""
    for count, (path, status) in enumerate(walk, 1):
        check_count(count, limits)
        check_path(path, stat.S_ISDIR(status.st_mode), limits)
        yield path, status


def check_listing(path: str, size: int, entries: int, limits: LimitSettings) -> None:
    """A checksum list or a tag file of a bag is read whole, and grows with the deposit."""
    if size > limits.metadata_size + 1000 * entries:
        problem = f"{path}: is {human_size(size)}, far more than a deposit of {entries:,} files and folders needs."
        raise past_limit("metadata_size", human_size(limits.metadata_size), problem)
