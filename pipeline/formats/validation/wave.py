"""RIFF WAVE, with Broadcast WAVE and RF64."""

from struct import unpack_from

from pipeline.formats.validation.chunks import read_chunks
from pipeline.formats.validation.faults import Data, require

CHECKED = (
    "WAVE structure: the name, length and order of every chunk, and that the format's figures agree with each "
    "other and with the amount of sound. The sound was not decoded."
)
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE


def check(path: str, data: Data) -> None:
    magic, size, form = unpack_from("<4sI4s", data)
    require(magic in (b"RIFF", b"RF64") and form == b"WAVE", "it does not begin with a WAVE header")
    long_sizes = {}
    if magic == b"RF64":
        require(data[12:16] == b"ds64", "its first chunk is not 'ds64'")
        long_size, long_sizes["data"] = unpack_from("<QQ", data, 20)
        size = long_size if size == 0xFFFFFFFF else size
    chunks = read_chunks(data, "<", size, ("fmt ", "data", "fact", "bext", "cue ", "ds64"), long_sizes)
    for name in ("fmt ", "data"):
        require(name in chunks, f"it has no '{name}' chunk")
    layout, sound = chunks["fmt "], chunks["data"]
    require(layout.start < sound.start, "its sound comes before its 'fmt ' chunk")
    require(layout.size >= 14, "its 'fmt ' chunk is too short")
    require("bext" not in chunks or chunks["bext"].size >= 602, "its 'bext' chunk is too short")
    coding, channels, rate, bytes_a_second, frame, bits = unpack_from("<HHIIHH", data, layout.start)
    require(channels and rate and frame, "it has no channels, no sample rate or no block size")
    if coding == _EXTENSIBLE:
        require(layout.size >= 40, "its extensible 'fmt ' chunk is too short")
        (coding,) = unpack_from("<H", data, layout.start + 24)
    if coding in (_PCM, _FLOAT):
        require(layout.size >= 16 and frame == channels * -(-bits // 8), "its block size does not fit its samples")
        require(bytes_a_second == rate * frame, "its bytes a second do not fit its sample rate")
        require(sound.size % frame == 0, "its sound ends in the middle of a sample")
