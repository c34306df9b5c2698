"""The one way to decode a text file that a person saved, and to show any text safely."""

import codecs
import re
from typing import NamedTuple

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNSHOWABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_LINE_END = re.compile(r"\r\n|\r|\n")


class Decoded(NamedTuple):
    text: str
    encoding: str
    guessed: bool
    """True if the bytes did not say their encoding. Tell the person where a wrong guess would go unseen."""


def decode(data: bytes) -> Decoded:
    """By the byte-order mark, else UTF-16 by its zero bytes, else UTF-8, else Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and (sample := data[:4096]).count(0) * 4 > len(sample):
        encoding = "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"
    try:
        return Decoded(data.decode(encoding or "utf-8").lstrip("\ufeff"), encoding or "utf-8", False)
    except UnicodeDecodeError:
        return Decoded(windows_1252(data), "windows-1252", True)


def windows_1252(data: bytes) -> str:
    """Never fails: the five bytes that the code page leaves out become the control characters of that number."""
    return re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) - 0xDC00), data.decode("cp1252", "surrogateescape"))


def lines(text: str) -> list[str]:
    """Split at CR, LF and CRLF only: `str.splitlines` also cuts at characters that a file name may hold."""
    return _LINE_END.split(text)


def readable(text: str) -> str:
    """One line that is safe in a terminal, a log or a database. Controls and stray bytes become escapes."""
    return _UNSHOWABLE.sub(_escape, text)


def _escape(match: re.Match[str]) -> str:
    code = ord(match[0])
    if 0xDC80 <= code <= 0xDCFF:
        code -= 0xDC00
    return f"\\x{code:02x}" if code < 0x100 else f"\\u{code:04x}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def human_size(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 1000:
            return counted(int(size), "byte") if unit == "bytes" else f"{size:.1f} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"
