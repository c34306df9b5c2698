"""Proving a copy of a picture, whatever made it."""

from pipeline.message import Message
from pipeline.processing.media import NotComparable, Proof
from pipeline.processing.media.workspace import Workspace

_PICTURES = ("tif", "tiff", "jpg", "jpeg", "png", "gif", "webp", "jp2", "bmp")


def prove(work: Workspace, target: str) -> Proof:
    """Compare the copy with the workspace's source. Raises `Unfaithful` or `NotComparable`."""
    if target.rpartition(".")[2].lower() not in _PICTURES:
        raise NotComparable(Message("copy-not-a-picture", "it is not a kind of picture that Muniment can read"))
    return Proof(work.call("images.likeness:require_alike", work.source, work.written(target)))
