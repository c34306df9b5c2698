"""The one check that a path, as it is written, names something inside a folder.

Only the text is judged. Whoever opens the path must still keep from following a link.
"""

_NOT_NAMES = frozenset(("", ".", ".."))


def is_plain_path(path: str) -> bool:
    """Whether `path` is one or more names with a single `/` between them: no `.`, no `..`, no `/` at an end, no NUL."""
    return "\0" not in path and _NOT_NAMES.isdisjoint(path.split("/"))


def is_plain_absolute_path(path: str) -> bool:
    """Whether `path` is a `/` followed by a plain path. The root itself is not."""
    return path.startswith("/") and is_plain_path(path[1:])


def plain_names(path: str) -> list[str]:
    """The parts of `path` that are names, to make a plain path of one that is not. There may be none."""
    return [part for part in path.split("/") if is_plain_path(part)]
