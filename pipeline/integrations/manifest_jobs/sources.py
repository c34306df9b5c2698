"""Finding the files that a manifest lists where they lie, and reading them there."""

import os
import re
import stat
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pipeline.base import disk
from pipeline.base.digests import digest_file
from pipeline.base.names import is_system_file
from pipeline.errors import Failure, Unavailable
from pipeline.formats.cular.collection import Record
from pipeline.formats.cular.ingest_manifest import IngestManifest
from pipeline.message import Message
from pipeline.processing.checkpoints import Checkpoints


class Source(NamedTuple):
    path: str
    size: int
    changed: int


@dataclass
class Survey:
    found: dict[str, Source] = field(default_factory=dict)
    """By `filepath`."""
    problems: list[str] = field(default_factory=list)
    unlisted: list[str] = field(default_factory=list)
    hidden: list[str] = field(default_factory=list)
    """Unlisted too, but of the kinds that manifests leave out: dot files, and those of operating systems."""


def require_mounted(folders: Iterable[str]) -> None:
    if gone := next((folder for folder in folders if not os.path.isdir(folder)), None):
        raise Unavailable(
            Message(
                "job-source-gone",
                "The source folder {folder} is no longer there. Mount it or put it back, and the job goes on.",
                folder=gone,
            )
        )


def survey(manifest: IngestManifest, folders: Mapping[str, str], own: Iterable[str]) -> Survey:
    """Compare the listings of the source folders with the manifest. No file is read, and no link followed.

    `own` has the paths of the config and the manifest, which may lie among the files.
    """
    if strange := {package["source_path"] for package in manifest.packages} - folders.keys():
        problems = [
            Message(
                "job-source-not-queued", "{path}: this source_path was not queued. Queue a new job for it.", path=path
            )
            for path in sorted(strange)
        ]
        raise Failure(
            "manifest-invalid",
            Message("job-reads-only-queued", "A job reads only the folders that it was queued with."),
            problems,
        )
    used = sorted({folders[package["source_path"]] for package in manifest.packages})
    require_mounted(used)
    result = Survey()
    listings = {folder: _listing(folder, result) for folder in used}
    claimed = set(own)
    for package in manifest.packages:
        folder = folders[package["source_path"]]
        for filepath, path in _match([file["filepath"] for file in package["files"]], listings[folder]).items():
            claimed.add(f"{folder}/{path}")
            if path not in listings[folder]:
                result.problems.append(
                    Message("job-file-not-in-source", "{path}: is missing from {folder}.", path=filepath, folder=folder)
                )
            elif (source := listings[folder][path]) is None:
                result.problems.append(
                    Message(
                        "job-file-not-regular",
                        "{path}: is a link or a special file. List the file itself.",
                        path=filepath,
                    )
                )
            else:
                result.found[filepath] = source
    for folder, listing in listings.items():
        for path in listing:
            if (whole := f"{folder}/{path}") not in claimed:
                claimed.add(whole)  # One source folder may lie inside another.
                hidden = "/." in f"/{path}" or is_system_file(path.rpartition("/")[2])
                (result.hidden if hidden else result.unlisted).append(
                    Message("job-file-unlisted", "{path}: is not in the manifest.", path=whole)
                )
    return result


def _listing(folder: str, result: Survey) -> dict[str, Source | None]:
    errors: list[OSError] = []
    listing = {
        path: Source(f"{folder}/{path}", status.st_size, status.st_ctime_ns) if stat.S_ISREG(status.st_mode) else None
        for path, status in disk.walk(Path(folder), skip="lost+found", errors=errors)
        if not stat.S_ISDIR(status.st_mode)
    }
    if other := next((error for error in errors if not isinstance(error, PermissionError)), None):
        raise Unavailable(
            Message(
                "job-folder-not-listed",
                "{path} cannot be listed: {reason}.",
                path=other.filename,
                reason=other.strerror,
            )
        )
    result.problems += [
        Message("job-folder-unreadable", "{path}: Muniment may not read this folder.", path=error.filename)
        for error in errors
    ]
    return listing


def _match(filepaths: list[str], listing: Mapping[str, object]) -> dict[str, str]:
    """The path in the listing that each `filepath` stands for.

    The specification has %, CR and LF percent-encoded, and CULAR's own tools do not: the better fit wins.
    """
    decoded = [re.sub("%(0[AaDd]|25)", lambda code: chr(int(code[1], 16)), path) for path in filepaths]
    best = max(filepaths, decoded, key=lambda paths: sum(path in listing for path in paths))
    if all(path in listing for path in best):
        return dict(zip(filepaths, best, strict=True))
    # macOS and others store accents differently, which nobody can see.
    free = {_composed(path): path for path in listing.keys() - set(best)}
    matched = {}
    for filepath, plain, path in zip(filepaths, decoded, best, strict=True):
        if path in listing:
            matched[filepath] = path
        else:
            matched[filepath] = free.pop(_composed(filepath), "") or free.pop(_composed(plain), path)
    return matched


def _composed(path: str) -> str:
    return unicodedata.normalize("NFC", path)


def digests_of(source: Source, with_md5: bool, done: Checkpoints[dict[str, str]]) -> Record:
    """A file's size and digests, from one read. It is not read again if it has not been touched since."""
    key = f"{source.size} {source.changed} {with_md5} {source.path}"
    if not (digests := done.get(key)):
        try:
            digests = digest_file(source.path, ["sha1", "sha256", "md5"] if with_md5 else ["sha1", "sha256"])
        except (FileNotFoundError, NotADirectoryError, PermissionError) as error:
            problem = Message("job-file-error", "{path}: {reason}.", path=source.path, reason=error.strerror)
            raise Failure(
                "listed-files-differ", Message("job-file-unreadable", "A listed file cannot be read."), [problem]
            ) from None
        done.set(key, digests)
    return {"size": source.size, **digests}
