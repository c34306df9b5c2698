"""Proving a copy of a picture, whatever made it."""

from contextlib import suppress
from typing import Any

from pipeline.message import Message
from pipeline.processing.media import NotComparable, Proof, ToolFailed
from pipeline.processing.media.workspace import Workspace

_PICTURES = ("tif", "tiff", "jpg", "jpeg", "png", "gif", "webp", "jp2", "j2k", "bmp", "svg", "pbm", "pgm", "ppm", "pnm")


def prove(work: Workspace, target: str) -> Proof:
    """Compare the copy with the workspace's source. Raises `Unfaithful` or `NotComparable`."""
    if target.rpartition(".")[2].lower() not in _PICTURES:
        raise NotComparable(Message("copy-not-a-picture", "it is not a kind of picture that Muniment can read"))
    path = work.written(target)
    return Proof(*call_on_picture(work, "comparing:compare", work.source, path, work.purpose, work.max_pixels))


def call_on_picture(work: Workspace, function: str, *arguments: object) -> Any:
    """Call a function that leaves a picture decoded in the libraries' process, until the work on the file ends."""
    work.remembered(_forget_at_the_end)
    return work.call(f"images.{function}", *arguments)


def _forget_at_the_end(work: Workspace) -> None:
    @work.ending.callback
    def forget() -> None:
        with suppress(ToolFailed):
            work.call("images.sources:forget")
