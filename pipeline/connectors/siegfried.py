"""PRONOM identification with siegfried, through pygfried."""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from typing import NamedTuple

from pipeline import disk
from pipeline.parallel import CORES

BATCH = 500


class Format(NamedTuple):
    puid: str | None
    name: str | None = None
    version: str | None = None
    mime_type: str | None = None
    remark: str = ""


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
