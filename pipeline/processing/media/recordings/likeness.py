"""Proving that an access copy or thumbnail looks and sounds like its original."""

from collections.abc import Sequence
from contextlib import suppress

from pipeline.message import Message
from pipeline.processing.media import ToolFailed, Unfaithful
from pipeline.processing.media.recordings.decoded import (
    GLIMPSE_SIDE,
    LISTENING_RATE,
    Decoded,
    Glimpse,
    Picture,
    Sound,
    points_of,
)
from pipeline.processing.media.recordings.decoding import Wanted, decode, decode_original
from pipeline.processing.media.recordings.mixing import tracks_for_hearing
from pipeline.processing.media.recordings.probing import Probe, as_timed, reading, run_ffmpeg
from pipeline.processing.media.workspace import Workspace

_LENGTH_TOLERANCE = 0.25
_SEARCH_SIDE = 48
Findings = tuple[list[str], list[str]]
"""The clauses that say what was compared, and those that say what is lost."""


def decode_copy(work: Workspace, found: Probe, wanted: Wanted, options: Sequence[str] = ()) -> Decoded:
    """Decode a copy. Raises `Unfaithful` unless that goes without a fault."""
    copy = decode(work, found, "copy", wanted, options)
    if copy.fault:
        raise Unfaithful(Message("recording-copy-faulty", "it does not play without faults ({said})", said=copy.fault))
    return copy


def prove_alike(work: Workspace, found: Probe) -> Findings:
    """Compare an access copy with the source. Raises `Unfaithful` if it is shorter, or looks or sounds different."""
    original = decode_original(work)
    if original.pictures and found.pictures:
        # The key frames suffice if there is one at each point, as in our own copies.
        with suppress(ToolFailed):
            return _compare(work, original, found, ["-skip_frame:v", "nokey"])
    return _compare(work, original, found, [])


def _compare(work: Workspace, original: Decoded, found: Probe, options: Sequence[str]) -> Findings:
    moments = "0"
    if original.pictures and found.pictures:
        # A container may move the start a little, so more frames are glimpsed than will be looked at.
        reach = _reach(original.pictures[0]) + 0.25
        times = [point.time - original.start for point in points_of(original.pictures[0])]
        moments = "+".join(f"between(t,{time - reach:.4f},{time + reach:.4f})" for time in times)
    copy = decode_copy(work, found, Wanted(moments=moments), options)
    compared: list[str] = []
    lost: list[str] = []
    if original.pictures and copy.pictures:
        _require_length(original.pictures[0], original, copy.pictures[0], copy)
        compared.append(require_same_look(work, original, original.pictures[0], copy, copy.pictures[0]))
    if len(original.pictures) > len(copy.pictures):
        count = len(original.pictures) - len(copy.pictures)
        lost.append(Message("recording-lost-pictures", "it lacks {count:# video track|# video tracks}", count=count))
    if original.sounds:
        try:
            compared.append(require_same_sound(work, original, original.sounds, copy, copy.sounds[:1]))
        except Unfaithful:
            if len(copy.sounds) < 2:
                raise
            compared.append(require_same_sound(work, original, original.sounds, copy, copy.sounds))
            lost.append(Message("recording-sound-elsewhere", "some sound is heard only by choosing another track"))
    if not copy.pictures or not original.pictures:
        _require_seconds(max(sound.span.end for sound in original.sounds) - original.start, copy.seconds, 0)
    lengths = Message(
        "recording-compared-length",
        "the length, {seconds:.2f} seconds, to within {tolerance:g} seconds and one frame",
        seconds=original.seconds,
        tolerance=_LENGTH_TOLERANCE,
    )
    return [lengths, *compared], lost


def _interval(picture: Picture) -> float:
    return (picture.span.end - picture.span.start) / picture.span.packets


def _reach(picture: Picture) -> float:
    """The seconds by which a frame may be early or late."""
    return min(0.5, max(0.07, 1.5 * _interval(picture)))


def _require_length(theirs: Picture, original: Decoded, ours: Picture, copy: Decoded) -> None:
    """Raise `Unfaithful` unless the last frames begin together. Few formats say how long the last one lasts."""
    frame = max(_interval(theirs), min(1, _interval(ours)))
    _require_seconds(theirs.span.last - original.start, ours.span.last - copy.start, frame)


def _require_seconds(theirs: float, ours: float, frame: float) -> None:
    if abs(theirs - ours) > _LENGTH_TOLERANCE + frame:
        raise Unfaithful(
            Message(
                "recording-length-differs",
                "it plays for {seconds:.2f} seconds, and the original for {wanted:.2f}",
                seconds=ours,
                wanted=theirs,
            )
        )


def require_same_look(work: Workspace, original: Decoded, theirs: Picture, copy: Decoded, ours: Picture) -> str:
    """Compare the glimpses of two pictures, and return the clause that says so. Raises `Unfaithful`."""
    shape = ours.largest
    if not any(_same_proportions(each.proportions, shape.proportions, shape.height) for each in theirs.shapes):
        raise Unfaithful(Message("recording-proportions-differ", "its picture has other proportions"))
    points, reach = points_of(theirs), max(_reach(theirs), _reach(ours))
    fitted = theirs.changes_proportions and not ours.changes_proportions

    def candidates(point: Glimpse) -> list[int]:
        time = point.time - original.start + copy.start
        return [glimpse.number for glimpse in ours.glimpses if abs(glimpse.time - time) <= reach]

    def filled(point: Glimpse) -> tuple[float, float]:
        ratio = point.proportions / shape.proportions if fitted else 1
        return min(1, ratio), min(1, 1 / ratio)

    asked = [{"number": point.number, "candidates": candidates(point), "filled": filled(point)} for point in points]
    paths = [f"{theirs.files}.rgb", f"{theirs.files}.fields", f"{ours.files}.rgb"]
    unmatched = work.call("recordings.seeing:unmatched", *paths, GLIMPSE_SIDE, asked)
    # A copy with fewer frames to the second may lack the very frame that was glimpsed.
    if len(unmatched) > (len(points) // 4 if _interval(ours) > _interval(theirs) * 1.1 else 0):
        time = points[unmatched[0]].time - original.start
        raise Unfaithful(
            Message(
                "recording-look-differs", "its picture differs from the original's at {time:.1f} seconds", time=time
            )
        )
    return Message(
        "recording-compared-look",
        "the proportions of the picture, and its look at 24 by 24 pixels, which is alike at {alike} of "
        "{points:# point|# points} spread over its length",
        alike=len(points) - len(unmatched),
        points=len(points),
    )


def _same_proportions(theirs: float, ours: float, height: int) -> bool:
    """Whether they differ by no more than rounding the sides to even numbers explains."""
    return abs(ours / theirs - 1) <= 0.01 + 2 / min(height, height * ours)


def require_same_sound(
    work: Workspace, original: Decoded, theirs: Sequence[Sound], copy: Decoded, ours: Sequence[Sound]
) -> str:
    """Listen for each channel of `theirs` in `ours`, and return the clause that says so. Raises `Unfaithful`."""
    highest = min([14000, *(sound.widest.rate * 0.4 for sound in ours)])
    tracks = tracks_for_hearing(original, theirs), tracks_for_hearing(copy, ours)
    heard = work.call("recordings.hearing:compare", *tracks, highest / LISTENING_RATE)
    channels = [(sound, number) for sound in theirs for number in range(1, sound.widest.channels + 1)]
    if heard["unheard"]:
        sound, number = channels[heard["unheard"][0]]
        raise Unfaithful(
            Message(
                "recording-channel-unheard",
                "channel {channel} of sound track {track} cannot be heard in it, or not all the time",
                channel=number,
                track=original.sounds.index(sound) + 1,
            )
        )
    if heard["foreign"]:
        raise Unfaithful(Message("recording-foreign-sound", "it has sound that the original has not"))
    return Message(
        "recording-compared-sound",
        "the spectrum of the sound from 30 to {highest:.0f} Hz, over the whole length: of the original's "
        "{channels:# channel|# channels}, {sounding} rose above -60 dB, and each of those is heard in the copy, to "
        "within 0.1 seconds, for at least nine tenths of its time",
        highest=highest,
        channels=len(channels),
        sounding=heard["sounding"],
    )


def prove_still(work: Workspace, target: str) -> str:
    """Find a still among the source's frames, and return the clause that says so. Raises `Unfaithful`."""
    original, still = decode_original(work), work.written(target)
    picture = original.pictures[0]
    found = work.call("recordings.seeing:find_still", still, str(picture.files.with_suffix(".rgb")), GLIMPSE_SIDE)
    if found["blank"]:
        raise Unfaithful(Message("recording-still-blank", "it is blank, and the video is not"))
    proportions = found["width"] / found["height"]
    if not any(_same_proportions(shape.proportions, proportions, found["height"]) for shape in picture.shapes):
        raise Unfaithful(Message("recording-proportions-differ", "its picture has other proportions"))
    if found["number"] is None:
        # A site's own command may have chosen any frame.
        small = ["-vf", f"scale={_SEARCH_SIDE}:{_SEARCH_SIDE}:flags=area,format=rgb24", *as_timed(work, 90000)]
        run_ffmpeg(work, [*reading(work.input), "-map", "0:V:0", *small, "-f", "rawvideo", "all.rgb"])
        if work.call("recordings.seeing:find_still", still, work.written("all.rgb"), _SEARCH_SIDE)["number"] is None:
            raise Unfaithful(Message("recording-still-differs", "it looks like no frame of the video"))
    return Message(
        "recording-compared-still",
        "decoded by Pillow, it has the proportions of a frame that FFmpeg decoded from the video, and its look "
        "at 24 by 24 pixels",
    )
