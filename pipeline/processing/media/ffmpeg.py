"""Sound and video, with FFmpeg."""

import json
from typing import Any

from pipeline.formats.technical import TechnicalReport, technical_report
from pipeline.message import Message
from pipeline.processing.media import MadeCopy, ToolFailed, Unsuited, join_clauses
from pipeline.processing.media.tools import last_words
from pipeline.processing.media.workspace import Workspace

# No playlists or other formats that name further files: a deposit could have FFmpeg fetch anything through those.
_CONTAINERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dts,dv,eac3,flac,flv,h264,hevc,m4v,matroska,mov,mp3,mpeg,mpegts,mpegvideo,"
    "mxf,ogg,rm,swf,w64,wav,wv"
)
_GUARDED = ("-v", "error", "-protocol_whitelist", "file", "-format_whitelist", _CONTAINERS)
_STREAM_FIELDS = {
    "video": {"codec_name": "Codec", "width": "Width", "height": "Height", "pix_fmt": "PixelFormat"}
    | {"avg_frame_rate": "FrameRate", "display_aspect_ratio": "AspectRatio", "field_order": "FieldOrder"},
    "audio": {"codec_name": "Codec", "sample_rate": "SampleRate", "channels": "Channels"}
    | {"bits_per_sample": "BitsPerSample"},
}
_SQUARE_PIXELS = "scale=iw*sar:ih"

Probe = dict[str, Any]


def describe(work: Workspace) -> TechnicalReport:
    probe = _source(work)
    whole = probe["format"]
    values = {"container": whole.get("format_long_name"), "seconds": _seconds(probe) or None}
    values |= {"bitRate": whole.get("bit_rate"), "streams": whole.get("nb_streams")}
    for kind, fields in _STREAM_FIELDS.items():
        for stream in _streams(probe, kind)[:1]:
            values |= {
                kind + name: stream[key] for key, name in fields.items() if stream.get(key) not in (None, 0, "0/0")
            }
    kind = "video" if _streams(probe, "video") else "audio"
    return technical_report("ffprobe", work.tools.version("ffprobe"), kind, values)


def wav(work: Workspace, target: str, size: int | None) -> MadeCopy:
    sound = _sound_only(work)
    options = ["-map", "0:a:0", "-c:a", _pcm(sound[:1]), "-rf64", "auto"]
    return _convert(work, options, target, {"audio": 1}, lossless=True)


def mp3(work: Workspace, target: str, size: int | None) -> MadeCopy:
    _sound_only(work)
    return _convert(work, ["-map", "0:a:0", "-c:a", "libmp3lame", "-ac", "2", "-b:a", "192k"], target, {"audio": 1})


def ffv1(work: Workspace, target: str, size: int | None) -> MadeCopy:
    pictures, sound = _pictures(work), _streams(_source(work), "audio")
    options = ["-map", "0:V", "-map", "0:a?", "-c:v", "ffv1", "-level", "3", "-g", "1", "-slicecrc", "1"]
    expected = {"video": len(pictures), "audio": len(sound)}
    return _convert(work, [*options, "-c:a", _pcm(sound)], target, expected, lossless=True)


def mp4(work: Workspace, target: str, size: int | None) -> MadeCopy:
    _pictures(work)
    filters = ["yadif=deint=interlaced", *([_SQUARE_PIXELS, _within(size), "setsar=1"] if size else [])]
    filters.append("pad=ceil(iw/2)*2:ceil(ih/2)*2")  # H.264 in yuv420p has no odd sizes.
    options = ["-map", "0:V:0", "-map", "0:a:0?", "-vf", ",".join(["format=yuv444p", *filters]), "-pix_fmt", "yuv420p"]
    options += ["-c:v", "libx264", "-preset", "veryfast", "-crf", "18", "-c:a", "aac", "-ac", "2"]
    expected = {"video": 1, "audio": len(_streams(_source(work), "audio")[:1])}
    return _convert(work, [*options, "-movflags", "+faststart"], target, expected)


def still(work: Workspace, size: int) -> str:
    """A PNG of the most typical of its first frames."""
    _pictures(work)
    filters = f"{_SQUARE_PIXELS},{_within(size)},setsar=1,thumbnail=150"
    work.run("ffmpeg", [*_GUARDED, "-i", work.input, "-map", "0:V:0", "-vf", filters, "-frames:v", "1", "still.png"])
    return work.written("still.png")


def opened(work: Workspace, name: str) -> Probe:
    """What ffprobe says of a copy, once it has decoded the start of each of its streams."""
    work.written(name)
    probe = _probe(work, name, "-count_frames", "-read_intervals", "%+2")
    streams = _streams(probe, "video") + _streams(probe, "audio")
    if not any(int(stream.get("nb_read_frames", 0)) for stream in streams):
        raise ToolFailed(Message("recording-copy-does-not-play", "the copy does not play"))
    return probe


def _convert(
    work: Workspace, options: list[str], target: str, expected: dict[str, int], lossless: bool = False
) -> MadeCopy:
    finished = work.run("ffmpeg", [*_GUARDED, "-fflags", "+genpts", "-i", work.input, *options, target])
    source, copy = _source(work), opened(work, target)
    if any(len(_streams(copy, kind)) != count for kind, count in expected.items()):
        raise ToolFailed(Message("recording-copy-lacks-stream", "the copy lacks a stream"))
    caveats: list[str] = []
    if finished.errors.strip():
        caveats.append(
            Message(
                "recording-original-faulty", "FFmpeg met faults in the original ({said})", said=last_words(finished)
            )
        )
    # Some formats state no length, and FFmpeg's estimate may be wrong, so this is for a person to judge.
    if _seconds(copy) < _seconds(source) * 0.95 - 1:
        caveats.append(
            Message(
                "recording-copy-shorter",
                "it plays for {seconds:g} seconds, and the original claims {claimed:g}",
                seconds=_seconds(copy),
                claimed=_seconds(source),
            )
        )
    held = sum(len(_streams(source, kind)) for kind in ("video", "audio", "subtitle"))
    if lossless and held > sum(expected.values()):
        caveats.append(
            Message("recording-copy-lacks-tracks", "it lacks the original's subtitles or further sound tracks")
        )
    return MadeCopy("opened with ffprobe; its streams are there, and its first seconds decode", join_clauses(caveats))


def _probe(work: Workspace, name: str, *options: str) -> Probe:
    answer = work.run("ffprobe", [*_GUARDED, *options, "-of", "json", "-show_format", "-show_streams", name]).output
    try:
        found = json.loads(answer)
        return {"format": found["format"], "streams": found["streams"]}
    except (ValueError, KeyError, TypeError):
        raise ToolFailed(Message("recording-probe-unreadable", "ffprobe's answer cannot be read")) from None


def _source(work: Workspace) -> Probe:
    """What ffprobe says of the source. It is asked once."""
    if work.probe is None:
        probe = _probe(work, work.input)
        if not _streams(probe, "video") + _streams(probe, "audio"):
            raise ToolFailed(
                Message("recording-without-streams", "ffprobe finds neither sound nor moving pictures in it")
            )
        work.probe = probe
    return work.probe


def _streams(probe: Probe, kind: str) -> list[dict[str, Any]]:
    """Its streams of one kind. Cover art is not video."""
    return [s for s in probe["streams"] if s.get("codec_type") == kind and not s["disposition"].get("attached_pic")]


def _seconds(probe: Probe) -> float:
    return round(float(probe["format"].get("duration", 0)), 3)


def _pictures(work: Workspace) -> list[dict[str, Any]]:
    if not (streams := _streams(_source(work), "video")):
        raise Unsuited(Message("recording-without-pictures", "it has no moving pictures"))
    return streams


def _sound_only(work: Workspace) -> list[dict[str, Any]]:
    if _streams(_source(work), "video"):
        raise Unsuited(Message("recording-with-pictures", "it has moving pictures"))
    return _streams(_source(work), "audio")


def _pcm(streams: list[dict[str, Any]]) -> str:
    """The narrowest coding that keeps every bit. Lossy codings have no depth, and get 16."""
    bits = max((int(s.get("bits_per_raw_sample") or s.get("bits_per_sample") or 16) for s in streams), default=16)
    if any(stream.get("codec_name", "").startswith("pcm_f") for stream in streams):
        return "pcm_f64le" if bits > 32 else "pcm_f32le"
    return "pcm_s16le" if bits <= 16 else "pcm_s24le" if bits <= 24 else "pcm_s32le"


def _within(size: int) -> str:
    return f"scale='min(iw,{size})':'min(ih,{size})':force_original_aspect_ratio=decrease"
