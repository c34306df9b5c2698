"""Containers that come in several files: `a.part1.rar`, `a.rar` with `a.r00`, `a.7z.001`, and `a.z01` with `a.zip`."""

import re
from collections.abc import Iterator, Mapping
from itertools import count, takewhile
from pathlib import Path
from typing import NamedTuple

from pipeline.base.disk import open_regular
from pipeline.formats.containers.faults import NeverJoined, PartOfASet
from pipeline.formats.containers.kinds import ContainerKind, container_kind, looks_cut_short, zip_end
from pipeline.message import Message

LATER_VOLUME = Message("container-later-volume", "is a later volume of a set, and one before it is missing")
_NO_START = Message(
    "container-set-without-start", "is named as a volume of a set, and the start of that set is not with it"
)
SPLIT_ZIP = Message("zip-split", "is one volume of a split zip, which Muniment cannot join")

_FLAGS = re.IGNORECASE | re.DOTALL | re.ASCII
_PIECE = re.compile(r"(.+\.(?:zip|7z|rar|iso|tar|tgz|tbz2?|txz|tar\.(?:gz|bz2|xz))\.)(\d{2,4})", _FLAGS)
_ANY_PIECE = re.compile(r"(.+\.)(\d{3,4})", _FLAGS)
_RAR_PART = re.compile(r"(.+\.part)(\d{1,6})(\.rar)", _FLAGS)
_OLD_RAR = re.compile(r"(.+\.)(r)ar", _FLAGS)
_LATER_NAME = re.compile(r"\.(?:part(\d{1,6})\.rar|[r-z]?(\d{2,4}))\Z", _FLAGS)
_LATER_TAR_PIECE = re.compile(r"\.tar\.(?!00[01])\d{3}\Z", _FLAGS)
_ZIP_VOLUME = re.compile(r"(.+\.)(z)(\d\d+)", _FLAGS)


class Piece(NamedTuple):
    """One of the files that a container was cut into, with no mark of its own: `a.7z.002`."""

    stem: str
    number: int
    width: int

    def name(self, number: int) -> str:
        return f"{self.stem}{number:0{self.width}}"


def piece_of(name: str, kind: ContainerKind | None) -> Piece | None:
    """The piece that a name stands for, or None. A bare number, as in `a.001`, counts only if there is a `kind`."""
    match = _PIECE.fullmatch(name) or (_ANY_PIECE.fullmatch(name) if kind else None)
    return Piece(match[1], int(match[2]), len(match[2])) if match else None


def volume_order(name: str) -> int:
    """A key that sorts the first volume of a set before the others: 0 for a name that no later volume has."""
    match = _LATER_NAME.search(name)
    return 1 + int(match[1] or match[2]) if match else 0


def later_volumes(name: str, kind: ContainerKind, beside: Mapping[str, Path]) -> list[str]:
    """The names of the volumes that follow this one, up to the first that is not `beside` it."""
    if (piece := piece_of(name, kind)) and piece.number <= 1:
        second = piece.name(piece.number + 1)
        if second in beside and _stand_alone(beside[name], beside[second], kind):
            return []
        names: Iterator[str] = map(piece.name, count(piece.number + 1))
    elif kind == "rar" and _is_rar_volume(beside[name]):
        names = _rar_names(name)
    else:
        return []
    return list(takewhile(beside.__contains__, names))


def _stand_alone(first: Path, second: Path, kind: ContainerKind) -> bool:
    """Whether two files such as `backup.001` and `backup.002` are each a whole container."""
    if container_kind(second, "") != kind:
        return False
    return not (_is_rar_volume(first) if kind == "rar" else looks_cut_short(first))


def _rar_names(first: str) -> Iterator[str]:
    if (part := _RAR_PART.fullmatch(first)) and int(part[2]) == 1:
        yield from (f"{part[1]}{number:0{len(part[2])}}{part[3]}" for number in count(2))
    elif old := _OLD_RAR.fullmatch(first):  # .r00 to .r99, then .s00.
        yield from (f"{old[1]}{chr(ord(old[2]) + number // 100)}{number % 100:02}" for number in count())


def _is_rar_volume(path: Path) -> bool:
    from pipeline.formats.containers.rar_headers import is_volume

    return is_volume(path)


def unmarked_volume(path: Path, name: str, kind: ContainerKind | None, beside: Mapping[str, Path]) -> PartOfASet | None:
    """The fault of a file that is a later volume, with nothing at its start to show that. None for any other."""
    if kind:  # A piece of a tar can happen to start at an entry, and then passes for a whole one.
        return PartOfASet(LATER_VOLUME) if kind == "tar" and _LATER_TAR_PIECE.search(name) else None
    if piece := piece_of(name, None):  # A set starts at 0 or at 1.
        return PartOfASet(LATER_VOLUME if piece.number > 1 else _NO_START)
    if volume := _ZIP_VOLUME.fullmatch(name):
        # Higher numbers are also the extensions of other formats, such as .z64 and .z80.
        return NeverJoined(SPLIT_ZIP) if int(volume[3]) < 20 or f"{volume[1]}{volume[2]}01" in beside else None
    if name.lower().endswith(".zip"):
        with open_regular(path) as stream:
            end = zip_end(stream)
        return NeverJoined(SPLIT_ZIP) if end and end.is_split else None
    return None
