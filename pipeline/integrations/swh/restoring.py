"""Rebuilds a git repository from a snapshot, a release, a revision or a directory."""

import os
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from pipeline.base import disk
from pipeline.errors import MunimentError, Unavailable, UsageError
from pipeline.integrations.swh.archive import Archive, NotGiven
from pipeline.integrations.swh.git import git
from pipeline.integrations.swh.messages import KINDS, raw_manifest_of
from pipeline.integrations.swh.objects import KINDS_BY_WORD, VERIFIED, PackRow, git_form, kind_of, sha1_hex
from pipeline.storage.copies.repair import NoGoodCopy

_TREE_ENTRY = re.compile(rb"([0-7]+) [^\0]*\0(.{20})", re.DOTALL)
_BRANCH = re.compile(rb"(\w+) ([^\0]*)\0(\d+):")
_SUBMODULE, _FOLDER = 0o160000, 0o40000
_AS_ARCHIVED = "* -text -ident !filter !working-tree-encoding\n"
"""Git would otherwise change line ends, and run the filters that the repository names, as it writes the files."""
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
    branches: Branches = _branches(root.body) if kind == "snp" else _branches_for(swhid)
    (folder / ".git/info").mkdir(parents=True)
    result = RestoredRepository()
    try:
        (folder / ".git/info/attributes").write_text(_AS_ARCHIVED)
        _git(folder, "init", "--quiet", "--template=", "--initial-branch=main", "--object-format=sha1")
        _write_objects(archive, [target for target in branches.values() if isinstance(target, str)], folder, result)
    except BaseException as error:
        disk.delete(folder / ".git")
        if isinstance(error, Unavailable):
            raise Unavailable(f"{error} Nothing was left in {folder}, so the same command can be run again.") from None
        raise
    head = _head_of(branches)
    if head and kind_of(head) != "rev" and isinstance(branches.pop(b"HEAD"), str):
        branches.setdefault(b"refs/tags/restored", head)  # Git's HEAD can be nothing but a commit.
    _write_refs(branches, folder, result)
    if head:
        try:
            _check_out(head, folder)
        except MunimentError as error:
            result.problems.append(f"The files were not checked out: {error}")
    disk.sync_many([folder / path for path, _ in disk.walk(folder) if not (folder / path).is_symlink()])
    return result


def _branches_for(swhid: str) -> Branches:
    if kind_of(swhid) == "rev":
        return {b"refs/heads/main": swhid, b"HEAD": b"refs/heads/main"}
    return {b"HEAD": swhid}


def _head_of(branches: Branches) -> str | None:
    """The SWHID that HEAD leads to. Aliases may go round in a circle."""
    target = branches.get(b"HEAD")
    for _ in branches:
        if not isinstance(target, bytes):
            return target
        target = branches.get(target)
    return None


def _check_out(head: str, folder: Path) -> None:
    """A release of a revision leaves HEAD detached there, as git does. One of a single file has nothing to show."""
    git_id = head[-40:]
    if kind_of(head) == "rel":
        git_id = _git(folder, "rev-parse", "--verify", f"{git_id}^{{}}").decode().strip()
        type = _git(folder, "cat-file", "-t", git_id).strip()
        if type == b"blob":
            return
        if type == b"commit":
            _git(folder, "update-ref", "--no-deref", "HEAD", git_id)
    if kind_of(head) != "cnt":
        _git(folder, "read-tree", "--reset", "-u", "--no-recurse-submodules", git_id)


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
