"""Making a zip of an AIP that is stored as a folder, verifying every file. `sha256` is that of its tag manifest."""

from collections.abc import Iterator
from pathlib import Path

from pipeline.base import disk
from pipeline.formats.stored_zip import MemberDiffers, ZipMember, stream_zip, write_zip
from pipeline.message import Message
from pipeline.model.file import kind_of
from pipeline.storage.aip.reading import TAG_MANIFEST, DamagedAip, damaged_file, missing_file, open_aip


def write_folder_zip(folder: Path, sha256: str, target: Path) -> None:
    """Write the zip that is the AIP's replica. No date goes in, so the same AIP always gives the same bytes."""
    undated = [member._replace(mtime=0) for member in _members(folder, sha256)]
    if wrong := write_zip(target, undated):
        raise DamagedAip(*map(_damage_to, wrong))


def stream_folder_zip(folder: Path, sha256: str) -> Iterator[bytes]:
    """The zip for a download, with the files' dates, in blocks. It is never on disk."""
    try:
        yield from stream_zip(_members(folder, sha256))
    except MemberDiffers as error:
        raise DamagedAip(_damage_to(error.member)) from None


def _members(folder: Path, sha256: str) -> list[ZipMember]:
    """All that is in the folder, each file with the digest that it must have. An unlisted one has none, so it fails."""
    with open_aip(folder) as aip:
        if aip.sha256() != sha256:
            raise DamagedAip(
                Message("aip-tag-manifest-changed", "{aip}: its tag manifest has changed.", aip=folder.name)
            )
        digests = aip.manifest() | aip.manifest(TAG_MANIFEST) | {TAG_MANIFEST: sha256}
    members = []
    for path, status in disk.walk(folder):
        name = f"{folder.name}/{path}"
        if kind_of(status) == "folder":
            members.append(ZipMember(f"{name}/", mtime=status.st_mtime))
        else:
            digest = digests.pop(path, None)
            members.append(ZipMember(name, f"{folder}/{path}", status.st_size, digest, status.st_mtime))
    if digests:
        raise DamagedAip(*map(missing_file, digests))
    return members


def _damage_to(member: ZipMember) -> Message:
    return damaged_file(member.name.partition("/")[2])
