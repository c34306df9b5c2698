"""The libraries and programs that read and convert images, recordings and documents."""


class ToolFailed(Exception):
    """A tool could not do its work on one file. The text is a clause that says why."""


class Unsuited(Exception):
    """A converter is not meant for this file, so the next rule is tried. The text is a clause that says why."""


def as_clause(words: str) -> str:
    """A library's own words, made fit to end a sentence of ours: one line of limited length, with no full stop."""
    return " ".join(words.split())[:300].rstrip(".")
