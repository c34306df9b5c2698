"""Giving a WAVE file the tags, chapters and cover pictures that its own INFO chunk has no place for."""

import os
import struct
from collections.abc import Sequence

from pipeline.processing.media.recordings.losses import descriptive_tags
from pipeline.processing.media.recordings.probing import Probe, reading, run_ffmpeg
from pipeline.processing.media.workspace import Workspace

_HEADER = 10
_LARGEST_RIFF = 0xFFFFFFFF
_INFO_TAGS = ("title", "artist", "album", "comment", "copyright", "date", "genre", "language", "track", "encoded_by")
WITHOUT_INFO_CHUNK = ("-map_metadata", "-1", "-fflags", "+bitexact")


def fit_info_chunk(original: Probe) -> bool:
    """Whether an INFO chunk can hold all its tags. If not there must be none, since it hides ID3 tags from FFmpeg."""
    tags = set(descriptive_tags(original))
    return all(name in _INFO_TAGS for name, _ in tags) and len(dict(tags)) == len(tags)


def add_id3_chunk(work: Workspace, target: str, original: Probe, tag_options: Sequence[str]) -> None:
    """Append an `id3 ` chunk, as sound editors do. FFmpeg writes none in WAVE, so it is cut from a tiny MP3."""
    if not (descriptive_tags(original) or original.covers or original.chapters):
        return
    silence = ["-f", "lavfi", "-i", "anullsrc=d=0.1", "-map", "1:a"]
    covers = [word for cover in original.covers for word in ("-map", f"0:{cover['index']}")]
    run_ffmpeg(work, [*reading(work.input), *silence, *covers, "-c:v", "copy", *tag_options, "tags.mp3"])
    with open(work.written("tags.mp3"), "rb") as tagged:
        header = tagged.read(_HEADER)
        tag = header + tagged.read(sum(byte << shift for byte, shift in zip(header[6:], (21, 14, 7, 0), strict=True)))
    append_chunk(work.written(target), b"id3 ", tag)


def append_chunk(path: str, name: bytes, content: bytes) -> None:
    """Add a chunk at the end of a WAVE or RF64 file, unless that would make a WAVE file too large for its header."""
    chunk = name + struct.pack("<I", len(content)) + content + bytes(len(content) % 2)
    with open(path, "r+b") as wave:
        is_rf64 = wave.read(4) == b"RF64"
        size = wave.seek(0, os.SEEK_END) + len(chunk) - 8
        if is_rf64 or size <= _LARGEST_RIFF:
            wave.write(chunk)
            wave.seek(20 if is_rf64 else 4)
            wave.write(struct.pack("<Q" if is_rf64 else "<I", size))
