"""AIFF 1.3 and AIFF-C."""

from struct import unpack_from

from pipeline.formats.validation.chunks import read_chunks
from pipeline.formats.validation.faults import Data, require

CHECKED = (
    "AIFF structure: the name and length of every chunk, the common chunk's figures, and that the promised "
    "sound is there. The sound was not decoded."
)
_SINGLE = ("COMM", "SSND", "FVER", "MARK", "INST", "COMT", "NAME", "AUTH", "(c) ", "AESD")


def check(path: str, data: Data) -> None:
    magic, size, form = unpack_from(">4sI4s", data)
    require(magic == b"FORM" and form in (b"AIFF", b"AIFC"), "it does not begin with an AIFF header")
    chunks = read_chunks(data, ">", size, _SINGLE)
    require("COMM" in chunks, f"there is no 'COMM' chunk in the {size:,} bytes that its header declares")
    common, compressed = chunks["COMM"], form == b"AIFC"
    require(common.size >= 22 if compressed else common.size == 18, "its 'COMM' chunk has the wrong length")
    require(not compressed or "FVER" in chunks, "it has no 'FVER' chunk")
    channels, frames, bits, exponent, mantissa = unpack_from(">hIhhQ", data, common.start)
    require(channels > 0 and exponent > 0 and mantissa, "it has no channels or no sample rate")
    plain = not compressed or data[common.start + 18 : common.start + 22] in (b"NONE", b"sowt", b"twos")
    require(not plain or 1 <= bits <= 32, f"its samples cannot have {bits} bits")
    if frames:
        require("SSND" in chunks and chunks["SSND"].size >= 8, "it has no sound data")
        (offset,) = unpack_from(">I", data, chunks["SSND"].start)
        held = chunks["SSND"].size - 8 - offset
        require(not plain or held >= frames * channels * -(-bits // 8), "it holds less sound than it declares")
