"""Comparing the metadata of a copy with its original's: what is lost, and what is made up."""

import math
from collections.abc import Iterable, Iterator

import tifffile

from pipeline.message import Message, some_of
from pipeline.processing.media.images.fields import ASCII, BYTE, UNDEFINED, Field, Fields, Metadata, Tag

_RESOLUTION = (Tag.X_RESOLUTION, Tag.Y_RESOLUTION, Tag.RESOLUTION_UNIT)
_COMPARED_APART = (*_RESOLUTION, Tag.ORIENTATION)
_YCBCR_POSITIONING = 531
_BLOCKS = {Tag.XMP: "XMP", Tag.IPTC: "IPTC", Tag.EXIF: "Exif", Tag.GPS: "GPS", Tag.PHOTOSHOP: "Photoshop"}
_NEVER_TO_INVENT = (Tag.PROFILE, Tag.DATE_TIME, Tag.DOCUMENT_NAME, Tag.ARTIST, Tag.COPYRIGHT, Tag.GPS)
_BYTES = (BYTE, ASCII, UNDEFINED)


def differences(original: Metadata, copy: Metadata) -> list[str]:
    """Clauses that name what the copy lacks or has changed, and what it states of its own accord."""
    lost = [_name(tag) for tag, field in _compared(original) if not _is_kept(tag, field, copy)]
    lost += [
        Message("image-text-named", "text “{keyword}”", keyword=keyword[:80])
        for keyword, text in original.texts
        if not _says(copy, text)
    ]
    invented = [
        _name(tag)
        for tag in _NEVER_TO_INVENT
        if tag in copy.fields and tag not in original.fields and not _says(original, copy.fields[tag].text)
    ]
    if not _are_close(original.resolution or (), copy.resolution or (), 1e-3):
        (lost if original.resolution else invented).append(Message("image-resolution-named", "resolution"))
    clauses = list(original.beyond_reach)
    if lost:
        clauses.append(
            Message("image-metadata-lost", "it lacks or changes the original's {names}", names=some_of(lost))
        )
    if invented:
        clauses.append(
            Message("image-metadata-invented", "it states what the original does not: {names}", names=invented)
        )
    return clauses


def contents(metadata: Metadata) -> list[str]:
    """The names of what `differences` looks for in a copy."""
    names = [_name(tag) for tag, _ in _compared(metadata) if tag in _BLOCKS or tag == Tag.PROFILE]
    if others := len(list(_compared(metadata))) - len(names):
        names.append(Message("image-tags-counted", "{count:# tag|# tags}", count=others))
    if metadata.texts:
        names.append(Message("image-texts-counted", "{count:# text|# texts}", count=len(metadata.texts)))
    if Tag.ORIENTATION in metadata.fields:
        names.append(Message("image-orientation-named", "orientation"))
    if metadata.resolution:
        names.append(Message("image-resolution-named", "resolution"))
    return names


def _compared(metadata: Metadata) -> Iterator[tuple[int, Field]]:
    for tag, field in metadata.fields.items():
        is_empty = field.directory == {} or (tag == Tag.SUBFILE_TYPE and not any(field.data))
        if tag not in (*_COMPARED_APART, _YCBCR_POSITIONING) and not is_empty:
            yield tag, field


def _name(tag: int) -> str:
    if tag == Tag.PROFILE:
        return Message("image-profile-named", "colour profile")
    if tag in _BLOCKS:
        return Message("image-block-named", "{kind} data", kind=_BLOCKS[Tag(tag)])
    return Message("image-tag-named", "tag {name}", name=tifffile.TIFF.TAGS.get(tag, str(tag)))


def _is_kept(tag: int, field: Field, copy: Metadata) -> bool:
    if tag in copy.fields:
        return _holds(copy.fields[tag], field)
    return field.kind == ASCII and _says(copy, field.text)  # As a text of a PNG file, for instance.


def _holds(copy: Field, original: Field) -> bool:
    if original.directory is not None:
        return _holds_all(copy.directory or {}, original.directory)
    if copy.kind in _BYTES or original.kind in _BYTES:
        return copy.data.rstrip(b"\0") == original.data.rstrip(b"\0")
    is_same = (copy.kind, copy.data) == (original.kind, original.data)
    return is_same or _are_close(original.numbers, copy.numbers, 1e-7)


def _holds_all(copy: Fields, original: Fields) -> bool:
    return all(field.directory == {} or (tag in copy and _holds(copy[tag], field)) for tag, field in original.items())


def _are_close(these: Iterable[float], those: Iterable[float], share: float) -> bool:
    these, those = list(these), list(those)
    return len(these) == len(those) and all(
        math.isclose(a, b, rel_tol=share) for a, b in zip(these, those, strict=True)
    )


def _says(metadata: Metadata, text: str) -> bool:
    places = [field.text for tag, field in metadata.fields.items() if field.kind == ASCII or tag == Tag.XMP]
    return any(text.strip() in place for place in places + [own for _, own in metadata.texts])
