"""Decoding a depositor's text that will be published, where a wrong guess of its encoding must not go unseen."""

from pipeline.base.text import decode_legibly
from pipeline.model.message import Message


def decode_prose(data: bytes, name: str) -> tuple[str, list[str]]:
    """The text, and a warning if its encoding was guessed. A guess that reads badly raises FileProblem."""
    text, guessed = decode_legibly(data, name)
    if guessed is None:
        return text, []
    warning = Message(
        "text-encoding-guessed",
        "{path} is not UTF-8, so it was read as Windows-1252: line {line} has '{sample}'. "
        "If that is wrong, save it as UTF-8.",
        path=name,
        line=guessed.number,
        sample=guessed.sample,
    )
    return text, [warning]
