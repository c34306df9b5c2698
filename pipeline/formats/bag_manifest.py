"""The one reader of BagIt manifests, for deposited bags and for AIPs. It takes what any common tool writes."""

import re
from collections.abc import Container, Iterable, Iterator

from pipeline.base.digests import ALGORITHMS
from pipeline.message import Message

MANIFEST_NAME = re.compile(r"(?:tag)?manifest-(?P<algorithm>\w+)\.txt")
_ENTRY = re.compile(r"\s*([0-9a-fA-F]+)[ \t]+\*?(.+)\n?")


def algorithm_of(name: str) -> str | None:
    """The algorithm of the manifest or tag manifest that has this name. None if it is none, or one that we lack."""
    match = MANIFEST_NAME.fullmatch(name)
    return match["algorithm"] if match and match["algorithm"] in ALGORITHMS else None


def is_tag_manifest(name: str) -> bool:
    return name.startswith("tagmanifest-")


def parse_manifest(name: str, lines: Iterable[str], problems: list[str]) -> Iterator[tuple[int, str, str]]:
    """The line number, the digest and the path of each entry, as they are written.

    Spaces or tabs lie between the two, and then perhaps the `*` of md5sum. White space at the end belongs to the path.
    A line that is no entry, no comment and not blank is told of in `problems`.
    """
    for number, line in enumerate(lines, 1):
        if match := _ENTRY.fullmatch(line):
            yield number, match[1], match[2]
        elif line.strip() and not line.startswith("#"):
            problems.append(
                Message(
                    "bag-line-unreadable",
                    "{manifest}, line {line}: is not a checksum followed by a path.",
                    manifest=name,
                    line=number,
                )
            )


def possible_meanings(written: str) -> tuple[str, str, str]:
    """The paths that a manifest may mean, by each way in which tools escape one.

    Some escape nothing. BagIt 1.0 escapes `%`, CR and LF. bagit-python, and so Archivematica, escapes CR and LF only.
    """
    return written, _unescape(written, "0A|0D|25"), _unescape(written, "0A|0D")


def _unescape(written: str, codes: str) -> str:
    return re.sub(f"%({codes})", lambda code: chr(int(code[1], 16)), written, flags=re.IGNORECASE)


def unescaped_paths(written: Iterable[str], present: Container[str]) -> dict[str, str]:
    """What each of a manifest's paths means, for those that have a `%`.

    One tool wrote the whole manifest, so the one way of escaping is taken by which most of its files are `present`.
    """
    meanings = {path: possible_meanings(path) for path in written if "%" in path}

    def files_found(way: int) -> int:
        meant = {paths[way].removeprefix("./") for paths in meanings.values()}
        return sum(path in present for path in meant)

    best = max(range(3), key=files_found)
    return {path: paths[best] for path, paths in meanings.items()}
