"""The one way to make a safe name: one that Linux, Windows, macOS, a bag manifest and a shell all take as it is."""

import os
import re
import unicodedata
from collections.abc import Iterable

from pipeline.base.text import legible as legible

MAX_BYTES = 255
SYSTEM_FILES = ("Thumbs.db", "ehthumbs.db", "desktop.ini", ".DS_Store", "Icon\r")

# `%` is here because BagIt tools disagree on whether a manifest escapes it.
_PROHIBITED = re.compile('[<>:"/\\\\|?*%\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ufeff\ufffe\uffff]')
_BAD_END = re.compile(r"[\s.]+\Z")
_BAD_START = re.compile(r"\A[\s-]")
_DEVICE = re.compile(r"(con|prn|aux|nul|com[1-9]|lpt[1-9])(\.|\Z)", re.IGNORECASE)


def safe_name(name: str, limit: int = MAX_BYTES) -> str:
    """The name made safe, within `limit` bytes. Prohibited characters become dashes; accents and other scripts stay."""
    if not name.isascii():
        name = unicodedata.normalize("NFC", legible(name))
    name = _BAD_START.sub("_", _PROHIBITED.sub("-", name))
    if _DEVICE.match(name):
        name = f"_{name}"
    return _BAD_END.sub("-", fit(name, limit=limit)) or "_"


def fit(name: str, suffix: str = "", limit: int = MAX_BYTES) -> str:
    """`name` with `suffix` before its extension, its stem cut so that the whole fits in `limit` bytes."""
    stem, extension = os.path.splitext(name)
    if len(os.fsencode(extension)) > 16:
        stem, extension = name, ""
    room = limit - len(os.fsencode(suffix + extension))
    if len(raw := os.fsencode(stem)) > room:
        stem = raw[:room].decode("utf-8", "ignore")
    return stem + suffix + extension


def folded(name: str) -> str:
    """What two names share if some file system takes them for one."""
    return (
        name.lower() if name.isascii() else unicodedata.normalize("NFC", unicodedata.normalize("NFD", name).casefold())
    )


class NamePool:
    """The names in one folder. Hands out no two that differ only by letter case or Unicode form."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._last_number = dict.fromkeys(map(folded, taken), 0)

    def __contains__(self, name: str) -> bool:
        return folded(name) in self._last_number

    def claim(self, name: str) -> str:
        """Take this name, or if it is taken, the first free one with a number added."""
        wanted, free = folded(name), name
        while free in self:
            self._last_number[wanted] += 1
            free = fit(name, f"-{self._last_number[wanted]}")
        self._last_number[folded(free)] = 0
        return free


def is_system_file(name: str, names: Iterable[str] = SYSTEM_FILES) -> bool:
    return name.lower() in map(str.lower, names)
