"""RAR files, in one volume or several. rarfile reads what the headers state, and libarchive unpacks the data."""

from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import rarfile

from pipeline.formats.containers.contents import ContainerContents, Stated
from pipeline.formats.containers.faults import Damaged, PartOfASet, UnreadableContainer, attachment_of, cannot_unpack
from pipeline.formats.containers.libarchive_entries import LibarchiveEntry, check_pairs, open_entries, take
from pipeline.formats.containers.rar_headers import FIRST_WITH_END_MARK, RarVolume, read_headers
from pipeline.formats.containers.volumes import LATER_VOLUME
from pipeline.message import Message, some_of

_RAR5_ALGORITHM, _LARGEST_DICTIONARY = 0x3F, 64 << 20
_ATTRIBUTES = Message("rar-attributes", "attributes")
_ATTACHMENTS = {"STM": Message("rar-ntfs-stream", "an NTFS stream"), "EA2": _ATTRIBUTES, "EABE": _ATTRIBUTES}
_COPIES = (rarfile.RAR5_XREDIR_FILE_COPY, rarfile.RAR5_XREDIR_HARD_LINK)


def read_rar(stream: IO[bytes], contents: ContainerContents, paths: Sequence[Path]) -> str:
    """Take each entry of a RAR file, and return the name of the library that read them.

    `stream` is the `paths` end to end. They are volumes, or the pieces of one archive that was cut up.
    """
    is_rar5 = stream.read(len(rarfile.RAR5_ID)) == rarfile.RAR5_ID
    volumes = []
    if all(_starts_as_rar(path) for path in paths):
        for path in paths:
            with path.open("rb") as volume:
                volumes.append(read_headers(volume, is_rar5, contents))
    else:
        volumes.append(read_headers(stream, is_rar5, contents))
    _check_set(volumes)
    # A file that spans volumes has a header in each. Only the last has the checksum of the whole.
    parts = [header for volume in volumes for header in volume.of_type(rarfile.RAR_BLOCK_FILE)]
    files = [header for header in parts if not header.flags & rarfile.RAR_FILE_SPLIT_AFTER]
    contents.expect(len(files), sum(header.file_size for header in files))
    try:
        with open_entries(stream, "rar5" if is_rar5 else "rar") as entries:
            for header, entry in check_pairs(files, entries):
                _take(header, entry, contents)
        contents.prove()
    except UnreadableContainer as error:
        raise _true_cause(error, volumes, is_rar5) from None
    _note_attachments(volumes, contents)
    return "libarchive"


def _starts_as_rar(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(6) == b"Rar!\x1a\x07"


def _check_set(volumes: list[RarVolume]) -> None:
    if not volumes[0].is_first:
        raise PartOfASet(LATER_VOLUME)
    if volumes[-1].is_continued:
        raise PartOfASet(
            Message(
                "rar-volume-missing",
                "is the first volume of a set, and volume {number} is not with it",
                number=len(volumes) + 1,
            )
        )
    for place, volume in enumerate(volumes[1:], 1):
        if volume.number not in (None, place) or not volumes[place - 1].is_continued:
            raise PartOfASet(
                Message(
                    "rar-volume-foreign",
                    "is the first volume of a set, and the file named as volume {number} is not that one",
                    number=place + 1,
                )
            )


def _take(header: Any, entry: LibarchiveEntry, contents: ContainerContents) -> None:
    if header.blake2sp_hash:
        stated = Stated(header.file_size, header.blake2sp_hash, rarfile.Blake2SP)
    else:
        stated = Stated.with_crc(header.file_size, header.CRC)
    if header.file_redir and header.file_redir[0] in _COPIES:
        # libarchive gives a copy no bytes. Its header states the size, and the checksum of nothing.
        size = Stated(header.file_size) if header.file_redir[0] == rarfile.RAR5_XREDIR_FILE_COPY else None
        contents.add_hard_link(entry.name, entry.mtime, header.file_redir[2], size)
    elif header.file_redir:
        contents.add(entry.name, "link", entry.mtime, header.file_redir[2])
    else:
        if entry.kind != "link" and header.file_size and not header.is_dir():
            entry.kind = "file"  # Whatever its attributes say, its bytes are wanted.
        take(entry, contents, stated)


def _true_cause(error: UnreadableContainer, volumes: list[RarVolume], is_rar5: bool) -> UnreadableContainer:
    """Why an archive with sound headers did not come out. libarchive reports as damage much that it only lacks."""
    files = [header for volume in volumes for header in volume.of_type(rarfile.RAR_BLOCK_FILE)]
    packed = [header for header in files if header.compress_type != rarfile.RAR_M0]
    feature = _lacking_for_rar5(packed) if is_rar5 else _lacking_for_rar4(packed, volumes[0])
    if feature:
        return cannot_unpack(feature)
    if packed and not is_rar5 and isinstance(error, Damaged):
        doubt = Message(
            "rar-perhaps-sound",
            "did not come out as its headers state ({detail}). libarchive also fails so on some sound RAR 4 files: "
            "test this one with RAR itself",
            detail=error.detail,
        )
        return UnreadableContainer(doubt)
    return error


def _lacking_for_rar5(packed: list[Any]) -> Message | None:
    """What these compressed entries use and libarchive lacks, if anything."""
    if any(header.file_compress_flags & _RAR5_ALGORITHM for header in packed):
        return Message("rar-7-compression", "the compression of RAR 7")
    if any(_dictionary_size(header) > _LARGEST_DICTIONARY for header in packed):
        return Message("rar-large-dictionary", "a dictionary of over 64 MB")
    return None


def _lacking_for_rar4(packed: list[Any], first: RarVolume) -> Message | None:
    """What these compressed entries, or their first volume, use and libarchive lacks, if anything."""
    if any(header.extract_version < FIRST_WITH_END_MARK for header in packed):
        return Message("rar-2-compression", "the compression of RAR 1 or 2")
    if first.has(rarfile.RAR_BLOCK_MAIN, rarfile.RAR_MAIN_SOLID):
        return Message("rar-solid-compression", "the solid compression of RAR 4")
    has_own_comment = first.has(rarfile.RAR_BLOCK_MAIN, rarfile.RAR_MAIN_COMMENT)
    if has_own_comment or first.has(rarfile.RAR_BLOCK_FILE, rarfile.RAR_FILE_COMMENT):
        return Message("rar-2-comments", "the comments of RAR 1 or 2")
    return None


def _dictionary_size(header: Any) -> int:
    doublings = header.file_compress_flags >> 10 & 0x1F
    return int((128 << 10) << doublings)


def _note_attachments(volumes: list[RarVolume], contents: ContainerContents) -> None:
    """Note what RAR keeps beside the files, and libarchive passes over."""
    found, entry = [], None
    for header in (header for volume in volumes for header in volume.headers):
        if header.type == rarfile.RAR_BLOCK_FILE:
            entry = header.filename
        elif header.type == rarfile.RAR_BLOCK_SUB and header.filename == "CMT":
            found.append(Message("rar-comment", "a comment"))
        elif header.type == rarfile.RAR_BLOCK_SUB and (attachment := _ATTACHMENTS.get(header.filename)):
            found.append(attachment if entry is None else attachment_of(entry, attachment))
    if found:
        listed = some_of(list(dict.fromkeys(found)))
        contents.left_inside.append(
            Message("rar-attachments", "holds {attachments}, which Muniment cannot unpack", attachments=listed)
        )
