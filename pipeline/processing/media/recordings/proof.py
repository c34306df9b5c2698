"""Proving a copy of a recording, whatever made it."""

from pathlib import Path

from pipeline.message import Message
from pipeline.processing.media import NotComparable, Proof, ToolFailed, Unfaithful, join_clauses
from pipeline.processing.media.recordings.decoding import decode_original
from pipeline.processing.media.recordings.exactness import prove_exact
from pipeline.processing.media.recordings.likeness import prove_alike, prove_still
from pipeline.processing.media.recordings.losses import of_original
from pipeline.processing.media.recordings.probing import probe, probe_original
from pipeline.processing.media.workspace import Workspace

_STILLS = ("jpg", "jpeg", "png", "tif", "tiff", "webp", "bmp")
_RECORDINGS = (
    *("wav", "w64", "flac", "mp3", "ogg", "oga", "opus", "m4a", "aac", "ac3", "aif", "aiff", "caf", "wv", "wma", "mka"),
    *("mkv", "mp4", "m4v", "mov", "webm", "ogv", "avi", "mxf", "mpg", "mpeg", "ts", "wmv", "flv", "dv"),
)


def prove(work: Workspace, target: str) -> Proof:
    """Compare the copy of this name with the source, by decoding both, as closely as the purpose asks.

    Raises `Unfaithful`, or `NotComparable` for a copy that is neither a recording nor a still of a video.
    """
    extension = Path(target).suffix[1:].lower()
    programs = [("FFmpeg", work.tools.version("ffmpeg"))]
    if extension in _STILLS and work.purpose != "preservation" and probe_original(work).pictures:
        return Proof(prove_still(work, target), programs=programs)
    if extension not in _RECORDINGS:
        raise NotComparable
    original = decode_original(work)
    try:
        copy = probe(work, target)
    except ToolFailed:
        copy = None
    if not copy or (not (copy.pictures and original.pictures) and not (copy.sounds and original.sounds)):
        raise Unfaithful(Message("recording-copy-does-not-play", "the copy does not play"))
    try:
        compared, lost = prove_exact(work, copy) if work.purpose == "preservation" else prove_alike(work, copy)
    finally:
        for decoded in work.folder.glob("copy-*"):
            decoded.unlink()
    both = Message("recording-decoded-both", "FFmpeg decoded both files, apart from the conversion")
    return Proof(join_clauses([both, *compared]), join_clauses([*of_original(original), *lost]), programs)
