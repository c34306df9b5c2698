"""The terms under which a text is indexed and looked for: without accents or case, letters apart from digits."""

import re
import unicodedata
from typing import NamedTuple

from pipeline.base.names import legible

SHORTEST_PREFIX = 3
MOST_WORDS = 24
_LONGEST_WORD = 40
_CODE_LENGTH = 16
# Chinese, Japanese and Thai leave no spaces between words, so each of their characters is a term.
_UNSPACED = "\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff"
_WORD = re.compile(rf"\d+|[{_UNSPACED}]|[^\W\d_{_UNSPACED}]+")
_ASCII_WORD = re.compile("[0-9]+|[a-z]+")
_CAMEL_HUMP = re.compile("(?<=[a-z])(?=[A-Z])")
_CODE = re.compile(r"(?:(?:sha-?\d+|md5|urn:uuid):)?([0-9a-f][0-9a-f-]{15,})")
_PUID = re.compile(r"(x-)?fmt/\d+")
_UNMARKED = str.maketrans({"œ": "oe", "æ": "ae", "ø": "o", "ł": "l", "đ": "d", "ı": "i"})


class Wanted(NamedTuple):
    """One condition of a query."""

    term: str
    is_prefix: bool


def words(text: str) -> list[str]:
    if text.isascii():
        return [word[:_LONGEST_WORD] for word in _ASCII_WORD.findall(text.lower())]
    decomposed = unicodedata.normalize("NFKD", legible(text)).casefold().translate(_UNMARKED)
    plain = "".join(character for character in decomposed if not unicodedata.category(character).startswith("M"))
    return [word[:_LONGEST_WORD] for word in _WORD.findall(plain)]


def terms(text: str) -> set[str]:
    """Its words; also the parts of `AnnualReport`, and `0042` as `42`."""
    found = {*words(text), *(words(_CAMEL_HUMP.sub(" ", text)) if _CAMEL_HUMP.search(text) else ())}
    return found | {word.lstrip("0") or "0" for word in found if word[0] == "0"}


def code(digest_or_uuid: str) -> str:
    """Kept apart from words, so that `face` does not find every digest that starts so."""
    return "#" + digest_or_uuid.lower().replace("-", "")[:_CODE_LENGTH]


def puid_term(puid: str) -> str:
    return f"@{puid.lower()}"


def readings(query: str) -> list[list[Wanted]]:
    """The ways to read a query, the more exact first: a long run of digits may be a digest or part of a name."""
    as_codes: list[Wanted] = []
    as_words: list[Wanted] = []
    for part in query.split():
        if _PUID.fullmatch(part.lower()):
            plain = [Wanted(puid_term(part), False)]
        else:
            plain = [Wanted(word, len(word) >= SHORTEST_PREFIX and not word.isdigit()) for word in words(part)]
        digest = _CODE.fullmatch(part.lower())
        as_codes += [Wanted(code(digest[1]), False)] if digest else plain
        as_words += plain
    both = [as_codes] if as_codes == as_words else [as_codes, as_words]
    return [list(dict.fromkeys(reading))[:MOST_WORDS] for reading in both if reading]
