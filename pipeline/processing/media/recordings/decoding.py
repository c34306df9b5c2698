"""Decoding a whole recording once, and keeping in files what comparisons need of it.

Of a picture that is the digest and time of every frame, and a glimpse of a few. Of a sound it is the digest of all
samples, their times, and the sound itself at a lower quality. FFmpeg builds its filters anew whenever a stream changes
its size or rate, so a filter that reports its first frame reports every such change.
"""

import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from pipeline.message import Message
from pipeline.processing.media import ToolFailed, as_clause
from pipeline.processing.media.recordings.decoded import (
    GLIMPSE_SIDE,
    LISTENING_RATE,
    Decoded,
    Glimpse,
    Picture,
    Shape,
    Sound,
    SoundShape,
    Span,
    packets,
)
from pipeline.processing.media.recordings.pixel_formats import can_be_turned, for_comparing, repacking
from pipeline.processing.media.recordings.probing import (
    Probe,
    Stream,
    as_timed,
    for_overgrown_wave,
    probe_original,
    reading,
    rotation,
)
from pipeline.processing.media.workspace import Workspace

_TICKS = 1_000_000
_FAULT = re.compile(r"\[(?:error|fatal)\] (.+)|\[warning\] (?:\S+: )?((?:Packet corrupt|corrupt decoded frame).*)")


class Wanted(NamedTuple):
    """What to keep of a decoding."""

    pixel_formats: Sequence[str] = ()
    """For each picture, the format in which its frames get a digest. Without one, only its packets are listed."""
    moments: str = "0"
    """An expression for FFmpeg's `select`: the frames to glimpse, beside the first."""
    fields: bool = False
    """Whether to keep the two fields of each glimpse as well."""
    listening: bool = True
    steadying: Sequence[tuple[int, str]] = ()
    """The index of a sound, and a filter to go through before listening."""


def decode_original(work: Workspace) -> Decoded:
    """The source, upright. It is decoded once for all its copies, by a process that makes none of them."""
    return work.remembered(_upright)


def decode_original_exactly(work: Workspace) -> Decoded:
    """The source, upright only if turning it changes no sample."""
    upright = decode_original(work)
    for picture in upright.pictures:
        turn = rotation(picture.stream)
        interlaced = picture.stream.get("field_order", "progressive") not in ("progressive", "unknown")
        if turn % 90 or (turn % 180 and (interlaced or not can_be_turned(picture.stream["pix_fmt"]))):
            return work.remembered(_unturned)
    return upright


def _upright(work: Workspace) -> Decoded:
    return _decode_source(work, "original", [])


def _unturned(work: Workspace) -> Decoded:
    return _decode_source(work, "unturned", ["-noautorotate"])


def _decode_source(work: Workspace, label: str, options: list[str]) -> Decoded:
    found = probe_original(work)
    options = [*options, *for_overgrown_wave(work.source)]
    step = max(found.seconds / 16, min(1, found.seconds / 5)) or 1
    # The step grows with the time, in case the stated length is far too short.
    moments = f"gte(t-prev_selected_t,max({step},t/30))"
    wanted = Wanted([for_comparing(stream.get("pix_fmt", "yuv420p")) for stream in found.pictures], moments, True)
    decoded = decode(work, found, label, wanted, options)
    # A decoder with threads may hide a fault differently each time.
    unsteady = decoded.fault and decoded.pictures
    if unsteady or any(sound.changes or sound.span.overlaps for sound in decoded.sounds):
        wanted = wanted._replace(steadying=[(sound.stream["index"], sound.steadying) for sound in decoded.sounds])
        decoded = decode(work, found, label, wanted, [*options, "-threads", "1"])
    return decoded


def decode(work: Workspace, found: Probe, label: str, wanted: Wanted, options: Sequence[str] = ()) -> Decoded:
    """Decode every picture and sound of a file into files whose names begin with `label`."""
    if "-c:V" not in options and found.alpha_decoder:
        options = [*options, "-c:V", found.alpha_decoder]
    arguments = ["-hide_banner", "-nostats", "-v", "level+info", "-y", *reading(found.name, *options)]
    for place, stream in enumerate(found.pictures):
        arguments += _picture_outputs(work, stream, f"{label}-{stream['index']}", wanted, place)
    for stream in found.sounds:
        arguments += _sound_outputs(stream, f"{label}-{stream['index']}", wanted)
    log = work.run("ffmpeg", arguments).errors
    files = {stream["index"]: work.folder / f"{label}-{stream['index']}" for stream in found.streams}
    pictures = [_picture(stream, files[stream["index"]], log) for stream in found.pictures]
    # A camera that is stopped at once leaves a sound track with nothing in it.
    sounding = [s for s in found.sounds if not pictures or any(packets(files[s["index"]].with_suffix(".frames")))]
    sounds = [_sound(stream, files[stream["index"]], log) for stream in sounding]
    faults = (fault[1] or fault[2] for fault in _FAULT.finditer(log) if "monotonically" not in fault[0])
    return Decoded(found, options, pictures, sounds, as_clause(next(faults, "")))


def _picture_outputs(work: Workspace, stream: Stream, name: str, wanted: Wanted, place: int) -> list[str]:
    chosen = ["-map", f"0:{stream['index']}"]
    raw = [*as_timed(work, _TICKS), "-c:v", "rawvideo"]
    listed = ["-c", "copy"]
    if wanted.pixel_formats:
        listed = ["-vf", repacking(stream.get("pix_fmt", ""), wanted.pixel_formats[place]), "-noautoscale", *raw]
    select, small = f"select='eq(n,0)+{wanted.moments}'", "flags=area+accurate_rnd+full_chroma_int,format=rgb24"
    glimpsing = f"{select},showinfo@{name}=checksum=0,scale={GLIMPSE_SIDE}:{GLIMPSE_SIDE}:{small}"
    parting = f"{select},il=l=d:c=d,scale={GLIMPSE_SIDE}:{2 * GLIMPSE_SIDE}:{small}"
    return [
        *((*chosen, "-vf", parting, *raw, "-f", "rawvideo", f"{name}.fields") if wanted.fields else ()),
        *(*chosen, *listed, "-f", "framehash", "-hash", "murmur3", f"{name}.frames"),
        *(*chosen, "-vf", glimpsing, *raw, "-f", "tee", f"[f=rawvideo]{name}.rgb|[f=framecrc]{name}.glimpses"),
    ]


def _sound_outputs(stream: Stream, name: str, wanted: Wanted) -> list[str]:
    chosen = ["-map", f"0:{stream['index']}"]
    # A double holds every sample of every other format exactly.
    exact = ["-c:a", "pcm_f64le", "-f", "tee", f"[f=hash:hash=murmur3]{name}.digest|[f=framecrc]{name}.frames"]
    outputs = [*chosen, *exact, *chosen, "-af", f"aselect='eq(n,0)',ashowinfo@{name}", "-f", "null", "-"]
    if wanted.listening:
        steadying = dict(wanted.steadying).get(stream["index"], "anull")
        outputs += [*chosen, "-af", f"{steadying},aresample={LISTENING_RATE}:async=1", "-f", "s16le", f"{name}.pcm"]
    return outputs


def _span(listing: Path, stream: Stream, shapes: Sequence[object]) -> Span:
    start, last, end, count, size = float("inf"), float("-inf"), float("-inf"), 0, 0
    played = 0.0
    for packet in packets(listing) if listing.exists() else ():
        start, last, end = min(start, packet.time), max(last, packet.time), max(end, packet.time + packet.seconds)
        count, size, played = count + 1, size + packet.size, played + packet.seconds
    if not count or not shapes:
        raise ToolFailed(
            Message("recording-stream-undecodable", "FFmpeg cannot decode its stream {index}", index=stream["index"])
        )
    overlaps = stream["codec_type"] == "audio" and played > (end - start) * 1.01 + 0.25
    return Span(start, last, start + played if overlaps else end, count, size, overlaps)


def _reports(log: str, files: Path, pattern: str) -> Iterator[re.Match[str]]:
    return re.finditer(rf"showinfo@{files.name} @ \w+\] \[info\] {pattern}", log)


def _picture(stream: Stream, files: Path, log: str) -> Picture:
    shapes = []
    for report in _reports(log, files, r"n:.* fmt:(\w+) .*?sar:(\d+)/(\d+) s:(\d+)x(\d+) i:(\w)"):
        wide, high, width, height = map(int, report.groups()[1:5])
        shapes.append(
            Shape(report[1], width, height, Fraction(wide, high) if wide and high else Fraction(1), report[6])
        )
    span = _span(files.with_suffix(".frames"), stream, shapes)
    if span.end == span.last and span.packets > 1:
        span = span._replace(end=span.last + (span.last - span.start) / (span.packets - 1))
    glimpses = [
        Glimpse(number, packet.time, shapes[min(number, len(shapes) - 1)].proportions)
        for number, packet in enumerate(packets(files.with_suffix(".glimpses")))
    ]
    frame_data = {report[1].lower() for report in _reports(log, files, r" +side data - ([^:(\n]+)")}
    return Picture(stream, files, span, shapes, glimpses, frame_data)


def _sound(stream: Stream, files: Path, log: str) -> Sound:
    shapes = [
        SoundShape(int(report[4]), int(report[2]), _layout(report[3], report[2]), report[1])
        for report in _reports(log, files, r"n:.* fmt:(\w+) channels:(\d+) chlayout:(.*?) rate:(\d+)")
    ]
    span = _span(files.with_suffix(".frames"), stream, shapes)
    return Sound(stream, files, span, shapes, files.with_suffix(".digest").read_text())


def _layout(reported: str, channels: str) -> str:
    """A layout as a filter takes it. FFmpeg reports a rare one as `3 channels (FL+FR+SL)`."""
    if " channels" not in reported:
        return reported
    named = re.search(r"\(([\w+]+)\)", reported)
    return named[1] if named else f"{channels}C"
