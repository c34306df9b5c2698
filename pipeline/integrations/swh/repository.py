"""Packs a local git repository: all that its refs reach, and the snapshot of those refs."""

import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import IO, Any

from pipeline.errors import MunimentError, UsageError
from pipeline.integrations.swh.git import git, start_git
from pipeline.integrations.swh.messages import KINDS, snapshot_body
from pipeline.integrations.swh.objects import KINDS_BY_WORD, VERIFIED, PackRow, lookup_key, swhid_of
from pipeline.integrations.swh.packer import Packer

_BATCH = 5000
_TARGET_TYPES = {kind: type for type, kind in KINDS.items()}


def pack_repository(repository: Path, packer: Packer, size_limit: int) -> str:
    """Pack the repository's objects that are not archived yet. Returns its snapshot's SWHID."""
    try:
        shallow, hashing = git(repository, "rev-parse", "--is-shallow-repository", "--show-object-format").split()
    except UsageError:
        raise
    except MunimentError as error:
        raise UsageError(f"{error}\nName the top folder of a git repository.") from None
    if hashing != b"sha1":
        raise UsageError(f"{repository} uses {hashing.decode()} ids, and a SWHID is a SHA-1.")
    if shallow == b"true":
        raise UsageError(f"{repository} lacks part of its history. Run 'git fetch --unshallow' in it first.")
    branches = _branches(repository)
    tips = {branch["target"].hex() for branch in branches.values() if branch["target_type"] != "alias"}
    with tempfile.TemporaryFile() as listing:
        options = ("--objects", "--no-object-names", "--missing=print", "--stdin")
        git(repository, "rev-list", *options, given="".join(f"{tip}\n" for tip in sorted(tips)).encode(), into=listing)
        listing.seek(0)
        while ids := list(islice(listing, _BATCH)):
            _pack_objects(repository, b"".join(ids).replace(b"?", b""), packer, size_limit)
    body = snapshot_body({"branches": branches})
    snapshot = PackRow(swhid_of("snp", body), VERIFIED, body)
    if key := packer.unknown([snapshot])[0]:
        packer.add(snapshot, key)
    packer.flush()
    return snapshot.name


def _branches(repository: Path) -> dict[bytes, dict[str, Any]]:
    rows = git(repository, "for-each-ref", "--format=%(refname) %(objecttype) %(objectname) %(symref)").split(b"\n")[
        :-1
    ]
    try:
        rows.append(b"HEAD - - " + git(repository, "symbolic-ref", "-q", "HEAD").removesuffix(b"\n"))
    except MunimentError:
        rows.append(b"HEAD commit %s " % git(repository, "rev-parse", "HEAD").strip())
    branches = {}
    for name, word, digest, alias in (row.split(b" ") for row in rows):
        target = alias or bytes.fromhex(digest.decode())
        branches[name] = {"target": target, "target_type": "alias" if alias else _TARGET_TYPES[KINDS_BY_WORD[word]]}
    return branches


def _pack_objects(repository: Path, ids: bytes, packer: Packer, size_limit: int) -> None:
    rows = []
    for digest, word, *size in map(bytes.split, git(repository, "cat-file", "--batch-check", given=ids).splitlines()):
        if word not in KINDS_BY_WORD:
            packer.put_aside(digest.decode(), f"it is missing from {repository}, or damaged")
        elif int(size[0]) > size_limit:
            packer.put_aside(digest.decode(), f"its length, {int(size[0]):,} bytes, is past swh.max_object_size")
        else:
            rows.append(PackRow(f"swh:1:{KINDS_BY_WORD[word]}:{digest.decode()}", VERIFIED, b""))
    names = [row.name for row, key in zip(rows, packer.unknown(rows), strict=True) if key]
    for name, body in zip(names, _bodies(repository, names), strict=True):
        if body is not None and swhid_of(name[6:9], body) == name:
            packer.add(PackRow(name, VERIFIED, body), lookup_key(name, VERIFIED))
        else:
            packer.put_aside(name, f"it is damaged in {repository}: its bytes do not give its id")
        packer.tick()


def _bodies(repository: Path, names: list[str]) -> Iterator[bytes | None]:
    """The body of each object, or None for a damaged one. Git dies at that, and is started again after it."""
    done = 0
    while done < len(names):
        with tempfile.TemporaryFile() as request:
            request.writelines(f"{name[-40:]}\n".encode() for name in names[done:])
            request.seek(0)
            with start_git(
                repository, "cat-file", "--batch", stdin=request, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
            ) as process:
                body: bytes | None = b""
                while process.stdout and body is not None and done < len(names):
                    done += 1
                    yield (body := _next_body(process.stdout))
                process.kill()


def _next_body(stream: IO[bytes]) -> bytes | None:
    with suppress(IndexError, ValueError):
        size = int(stream.readline().split()[2])
        if len(body := stream.read(size)) == size and stream.read(1) == b"\n":
            return body
    return None
