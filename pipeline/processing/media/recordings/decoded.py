"""What is known of a recording once it has been decoded."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from pipeline.processing.media.recordings.probing import Probe, Stream

GLIMPSE_SIDE = 96
LISTENING_RATE = 32000
_MOST_GLIMPSES = 32


class Shape(NamedTuple):
    """How a frame is laid out."""

    pixel_format: str
    width: int
    height: int
    pixel_aspect: Fraction
    scan: str
    """P for progressive, or T or B for the field that comes first."""

    @property
    def proportions(self) -> float:
        return float(self.width * self.pixel_aspect / self.height)


class SoundShape(NamedTuple):
    rate: int
    channels: int
    layout: str
    sample_format: str


class Packet(NamedTuple):
    time: float
    seconds: float
    size: int
    digest: str


class Span(NamedTuple):
    """The extent of a stream."""

    start: float
    last: float
    """When its last packet begins."""
    end: float
    packets: int
    size: int
    overlaps: bool
    """Whether its packets last much longer than their times allow. Then `end` goes by how long they last."""


class Glimpse(NamedTuple):
    number: int
    """Its place in the file of glimpses."""
    time: float
    proportions: float


class Picture(NamedTuple):
    stream: Stream
    files: Path
    """With `.frames`, the list of its frames; with `.rgb`, its glimpses; with `.fields`, their two fields."""
    span: Span
    shapes: list[Shape]
    """Those of the frames that were glimpsed. The first frame of each size and pixel format is among them."""
    glimpses: list[Glimpse]
    frame_data: set[str]
    """The kinds of data that those frames carry beside their samples."""

    @property
    def changes(self) -> bool:
        return len({(shape.pixel_format, shape.width, shape.height) for shape in self.shapes}) > 1

    @property
    def changes_proportions(self) -> bool:
        proportions = [shape.proportions for shape in self.shapes]
        return max(proportions) > min(proportions) * 1.02

    @property
    def largest(self) -> Shape:
        return max(self.shapes, key=lambda shape: shape.width * shape.height)

    @property
    def scan(self) -> str:
        """The field order that its frames state, or else its container."""
        stated = {"tt": "T", "tb": "T", "bb": "B", "bt": "B"}.get(self.stream.get("field_order", ""), "P")
        return next((shape.scan for shape in self.shapes if shape.scan != "P"), stated)


class Sound(NamedTuple):
    stream: Stream
    files: Path
    """With `.pcm`, the sound for listening: 16 bits at `LISTENING_RATE`, with the channels of `widest`."""
    span: Span
    shapes: list[SoundShape]
    digest: str

    @property
    def changes(self) -> bool:
        return len({(shape.rate, shape.channels) for shape in self.shapes}) > 1

    @property
    def widest(self) -> SoundShape:
        """The shape with the most channels, at the highest rate of any."""
        return max(self.shapes, key=lambda shape: shape.channels)._replace(rate=max(self.shapes).rate)

    @property
    def steadying(self) -> str:
        """The filter that gives all of it the shape `widest`, or else mends times that would have samples dropped."""
        if self.changes:
            return f"aformat=sample_rates={self.widest.rate}:channel_layouts={self.widest.layout}"
        return "asetpts=N/SR/TB+STARTPTS" if self.span.overlaps else "anull"


class Decoded(NamedTuple):
    probe: Probe
    options: Sequence[str]
    """Those under which it was read."""
    pictures: list[Picture]
    sounds: list[Sound]
    fault: str
    """The first complaint of a decoder, if there was one."""

    @property
    def spans(self) -> list[Span]:
        return [picture.span for picture in self.pictures] + [sound.span for sound in self.sounds]

    @property
    def start(self) -> float:
        return min(span.start for span in self.spans)

    @property
    def seconds(self) -> float:
        return max(span.end for span in self.spans) - self.start


def packets(listing: Path) -> Iterator[Packet]:
    """The rows of a list that FFmpeg's `framehash` or `framecrc` wrote of one stream."""
    tick = 0.0
    with listing.open(errors="replace") as rows:
        for row in rows:
            if row.startswith("#tb"):
                tick = float(Fraction(row.split()[-1]))
            elif not row.startswith("#"):
                _, decoded_at, shown_at, length, size, digest = row.split(",")[:6]
                time = int(decoded_at if int(shown_at) == -(1 << 63) else shown_at)
                yield Packet(time * tick, int(length) * tick, int(size), digest.strip())


def points_of(picture: Picture) -> list[Glimpse]:
    """The glimpses at which an access copy is compared: all, or some that are evenly spread."""
    return picture.glimpses[:: -(-len(picture.glimpses) // _MOST_GLIMPSES)]
