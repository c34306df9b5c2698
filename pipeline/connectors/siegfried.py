"""PRONOM identification with siegfried, through pygfried."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import NamedTuple

from pipeline import disk
from pipeline.parallel import CORES, Progress

BATCH = 500


class Format(NamedTuple):
    puid: str | None
    name: str | None = None
    version: str | None = None
    mime_type: str | None = None
    remark: str = ""

    @property
    def fields(self) -> dict[str, str | None]:
        """As a `File` names them."""
        return {
            "puid": self.puid,
            "format_name": self.name,
            "format_version": self.version,
            "mime_type": self.mime_type,
        }

    @property
    def outcome(self) -> str:
        return "Positive" if self.puid else "Not identified"

    @property
    def note(self) -> str:
        return self.puid or "No Matching Format"


def identify_all(paths: Sequence[str], progress: Progress) -> Iterator[tuple[Format, str]]:
    """The format of each file, with the detail of its PREMIS event."""
    for start in range(0, len(paths), BATCH):
        formats, tool = identify(paths[start : start + BATCH])
        yield from ((found, f'{tool}; remark="{found.remark}"' if found.remark else tool) for found in formats)
        progress(start + len(formats), len(paths))


def identify(paths: Sequence[str]) -> tuple[list[Format], str]:
    """The format of each of up to BATCH files, and the tool's description for PREMIS."""
    import pygfried

    with ExitStack() as stack:
        # One path that is not UTF-8 would fail the batch, so such a file goes by its descriptor.
        names = [path if _is_utf8(path) else f"/dev/fd/{stack.enter_context(disk.opened(path))}" for path in paths]
        result = pygfried.identify_many(names, workers=CORES)
    by_name = {file["filename"]: file for file in result["files"]}
    formats = []
    for name in names:
        match = next(iter(by_name[name]["matches"]), None)
        if match and match["id"] != "UNKNOWN":
            mime = match["mime"].partition(",")[0].strip()
            formats.append(
                Format(match["id"], match["format"], match["version"] or None, mime or None, match["warning"])
            )
        else:
            formats.append(Format(None, remark=by_name[name]["errors"] or (match["warning"] if match else "")))
    signatures = "; ".join(identifier["details"] for identifier in result["identifiers"])
    return formats, f'program="Siegfried"; version="{result["siegfried"]}"; signatures="{signatures}"'


def _is_utf8(path: str) -> bool:
    return not re.search("[\ud800-\udfff]", path)
