"""Rebuilds a git repository from a snapshot, a release, a revision or a directory."""

import os
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from pipeline.base import disk
from pipeline.errors import MunimentError, UsageError
from pipeline.integrations.swh.archive import Archive, NotGiven
from pipeline.integrations.swh.git import git
from pipeline.integrations.swh.messages import KINDS, raw_manifest_of
from pipeline.integrations.swh.objects import KINDS_BY_WORD, VERIFIED, PackRow, git_form, kind_of, sha1_hex
from pipeline.storage.copies.repair import NoGoodCopy

_TREE_ENTRY = re.compile(rb"([0-7]+) [^\0]*\0(.{20})", re.DOTALL)
_BRANCH = re.compile(rb"(\w+) ([^\0]*)\0(\d+):")
_SUBMODULE, _FOLDER = 0o160000, 0o40000
_git = partial(git, replacements=True)
"""The repository is our own, and so is each replacement in it."""

Branches = dict[bytes, str | bytes]
"""By name, a SWHID; or for an alias, the other branch's name."""


@dataclass
class RestoredRepository:
    objects: int = 0
    problems: list[str] = field(default_factory=list)
    replaced: list[str] = field(default_factory=list)
    """The SWHIDs of objects with a header that git cannot read. It is shown a copy with the usual one."""


def restore(archive: Archive, swhid: str, folder: Path) -> RestoredRepository:
    kind = kind_of(swhid)
    if kind not in ("dir", "rev", "rel", "snp"):
        raise UsageError(f"{swhid} is one object, not a repository. Use: muniment swh get")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise UsageError(f"{folder} is not empty. Name a new folder, so that nothing is overwritten.")
    root = archive.get(swhid)
    default = b"refs/heads/main" if kind == "rev" else b"refs/tags/restored"
    branches: Branches = _branches(root.body) if kind == "snp" else {default: swhid}
    folder.mkdir(parents=True, exist_ok=True)
    _git(folder, "init", "--quiet", "--template=", "--initial-branch=main", "--object-format=sha1")
    result = RestoredRepository()
    _write_objects(archive, [target for target in branches.values() if isinstance(target, str)], folder, result)
    _write_refs(branches, folder, result)
    head = branches.get(b"HEAD") if kind == "snp" else swhid
    if isinstance(head, str) or head in branches:
        try:
            _git(folder, "read-tree", "--reset", "-u", head[-40:] if isinstance(head, str) else "HEAD")
        except MunimentError as error:
            result.problems.append(f"The files were not checked out: {error}")
    disk.sync_many([folder / path for path, _ in disk.walk(folder) if not (folder / path).is_symlink()])
    return result


def _branches(body: bytes) -> Branches:
    branches: Branches = {}
    at = 0
    while match := _BRANCH.match(body, at):
        at = match.end() + int(match[3])
        type, target = match[1].decode(), body[match.end() : at]
        if type != "dangling":
            branches[match[2]] = target if type == "alias" else f"swh:1:{KINDS[type]}:{target.hex()}"
    return branches


def _write_objects(archive: Archive, pending: list[str], folder: Path, result: RestoredRepository) -> None:
    seen = set(pending)
    pending = sorted(seen)
    while pending:
        swhid = pending.pop()
        try:
            row = archive.get(swhid)
        except NotGiven as reason:
            result.problems.append(str(reason))
            continue
        except NoGoodCopy as reason:
            result.problems.append(f"{swhid} has no good copy. {reason}")
            continue
        kind = swhid[6:9]
        if row.status != VERIFIED:
            result.problems.append(f"{swhid} was archived anonymised, so git cannot have it. Its files are restored.")
        elif kind == "snp":
            result.problems.append(f"{swhid} is a snapshot, which git cannot hold. Restore it by itself.")
        else:
            _write_object(row, folder, result)
        new = [child for child in dict.fromkeys(_children(kind, row.body)) if child not in seen]
        seen.update(new)
        pending += reversed(new)


def _write_object(row: PackRow, folder: Path, result: RestoredRepository) -> None:
    usual = git_form(row.name[6:9], row.body)
    usual_id = _write_loose(usual, folder)
    result.objects += 1
    if usual_id != row.name[-40:] and (raw := raw_manifest_of(row)):
        replacement = folder / ".git/refs/replace" / _write_loose(raw, folder)
        replacement.parent.mkdir(exist_ok=True)
        replacement.write_text(f"{usual_id}\n")
        result.replaced.append(row.name)


def _write_loose(form: bytes, folder: Path) -> str:
    """Write a header and a body as a loose object, and return its id."""
    git_id = sha1_hex(form)
    path = folder / ".git/objects" / git_id[:2] / git_id[2:]
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(zlib.compress(form, 1))
    return git_id


def _children(kind: str, body: bytes) -> Iterator[str]:
    if kind == "dir":
        for mode, target in _TREE_ENTRY.findall(body):
            if (type := int(mode, 8) & 0o170000) != _SUBMODULE:
                yield f"swh:1:{'dir' if type == _FOLDER else 'cnt'}:{target.hex()}"
    elif kind == "rev":
        for role, digest in re.findall(rb"(?m)^(tree|parent) ([0-9a-f]{40})$", body.partition(b"\n\n")[0]):
            yield f"swh:1:{'dir' if role == b'tree' else 'rev'}:{digest.decode()}"
    elif kind == "rel" and (match := re.match(rb"object ([0-9a-f]{40})\ntype (\w+)", body)):
        yield f"swh:1:{KINDS_BY_WORD.get(match[2], 'snp')}:{match[1].decode()}"


def _write_refs(branches: Branches, folder: Path, result: RestoredRepository) -> None:
    def ref(name: bytes) -> bytes:
        """Branches of other origins than git have names such as `releases/1.0`."""
        target = branches.get(name)
        space = b"tags" if isinstance(target, str) and target[6:9] != "rev" else b"heads"
        return name if name == b"HEAD" or name.startswith(b"refs/") else b"refs/%s/%s" % (space, name)

    def order(name: bytes) -> bytes:
        return b"option no-deref\0update %s\0%s\0\0" % (ref(name), str(branches[name])[-40:].encode())

    direct = [name for name, target in branches.items() if isinstance(target, str)]
    try:
        _git(folder, "update-ref", "-z", "--stdin", given=b"".join(map(order, direct)))
        direct = []
    except MunimentError:
        pass  # One bad ref fails them all, so each is now tried alone.
    for name, target in branches.items():
        try:
            if name in direct:
                _git(folder, "update-ref", "-z", "--stdin", given=order(name))
            elif isinstance(target, bytes):
                _git(folder, "check-ref-format", "--allow-onelevel", ref(name))
                _git(folder, "symbolic-ref", ref(name), ref(target))
        except (MunimentError, ValueError) as error:
            result.problems.append(f"The branch {os.fsdecode(name)} was not made: {error}")
