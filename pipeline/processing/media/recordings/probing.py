"""What ffprobe says of a recording, and the options under which FFmpeg may read one."""

import json
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

from pipeline.formats.technical import TechnicalReport, technical_report
from pipeline.message import Message
from pipeline.processing.media import ToolFailed
from pipeline.processing.media.workspace import Workspace

# No playlists or other formats that name further files: a deposit could have FFmpeg fetch anything through those.
_CONTAINERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,bink,caf,dsf,dss,dts,dv,eac3,flac,flv,h264,hevc,iff,m4v,matroska,mlp,mov,mp3,mpeg,"
    "mpegts,mpegvideo,mxf,nsv,ogg,oma,qcp,rm,smk,swf,truehd,tta,voc,w64,wav,wv,xwma"
)
GUARDED = ("-protocol_whitelist", "file", "-format_whitelist", _CONTAINERS)
_STREAM_FIELDS = {
    "video": {"codec_name": "Codec", "width": "Width", "height": "Height", "pix_fmt": "PixelFormat"}
    | {"avg_frame_rate": "FrameRate", "display_aspect_ratio": "AspectRatio", "field_order": "FieldOrder"},
    "audio": {"codec_name": "Codec", "sample_rate": "SampleRate", "channels": "Channels"}
    | {"bits_per_sample": "BitsPerSample"},
}
TEXT_SUBTITLES = ("subrip", "ass", "webvtt", "mov_text", "text")

Stream = dict[str, Any]


class Probe(NamedTuple):
    name: str
    """That of the file in the workspace's folder."""
    format: dict[str, Any]
    streams: list[Stream]
    chapters: list[dict[str, Any]]
    length_is_guessed: bool

    def of_kind(self, kind: str) -> list[Stream]:
        """Its streams of one of ffprobe's kinds, without cover pictures."""
        return [stream for stream in self.streams if stream.get("codec_type") == kind and stream not in self.covers]

    @property
    def pictures(self) -> list[Stream]:
        return [stream for stream in self.of_kind("video") if stream.get("pix_fmt")]

    @property
    def sounds(self) -> list[Stream]:
        return [stream for stream in self.of_kind("audio") if stream.get("channels") and stream.get("codec_name")]

    @property
    def unreadable(self) -> list[Stream]:
        """Its tracks that FFmpeg cannot decode. One that a broadcast announces and never begins is not among them."""
        begun = [stream for stream in self.of_kind("audio") if stream.get("channels")] + self.of_kind("video")
        return [stream for stream in begun if stream not in self.pictures + self.sounds]

    @property
    def covers(self) -> list[Stream]:
        return [stream for stream in self.streams if stream["disposition"].get("attached_pic")]

    @property
    def alpha_decoder(self) -> str | None:
        """The decoder that reads the transparency of a WebM file. FFmpeg's usual one drops it without a word."""
        for stream in self.pictures[:1]:
            if tags_of(stream).get("alpha_mode") == "1":
                return {"vp8": "libvpx", "vp9": "libvpx-vp9"}.get(stream.get("codec_name", ""))
        return None

    @property
    def container(self) -> str:
        return str(self.format.get("format_name", "")).split(",")[0]

    @property
    def seconds(self) -> float:
        return round(float(self.format.get("duration", 0)), 3)

    @property
    def time_code(self) -> str:
        found = (tags_of(holder).get("timecode") for holder in (self.format, *self.streams))
        return next(filter(None, found), "")


def tags_of(holder: dict[str, Any]) -> dict[str, str]:
    """The tags of a file, stream or chapter, with their names in lower case."""
    return {name.lower(): str(value) for name, value in holder.get("tags", {}).items()}


def side_data(stream: Stream) -> dict[str, dict[str, Any]]:
    return {entry.get("side_data_type", ""): entry for entry in stream.get("side_data_list", [])}


def rotation(stream: Stream) -> int:
    """The degrees by which a player is to turn the picture."""
    return round(float(side_data(stream).get("Display Matrix", {}).get("rotation", 0))) % 360


def probe(work: Workspace, name: str) -> Probe:
    found = _probe(work, name)
    if found.alpha_decoder:
        found.pictures[0]["pix_fmt"] = "yuva420p"
    return found


def _probe(work: Workspace, name: str) -> Probe:
    shown = ["-show_format", "-show_streams", "-show_chapters", "-show_data_hash", "sha256"]
    options = for_overgrown_wave(work.source) if name == work.input else []
    finished = work.run("ffprobe", ["-v", "warning", *GUARDED, *options, "-of", "json", *shown, name])
    try:
        found = json.loads(finished.output)
        guessed = "Estimating duration from bitrate" in finished.errors
        return Probe(name, found["format"], found["streams"], found.get("chapters", []), guessed)
    except (ValueError, KeyError, TypeError):
        raise ToolFailed(Message("recording-probe-unreadable", "ffprobe's answer cannot be read")) from None


def probe_original(work: Workspace) -> Probe:
    """What ffprobe says of the source, which must have a track that can be decoded. It is asked once."""
    found = work.remembered(_probe_original)
    if not found.pictures + found.sounds:
        raise ToolFailed(Message("recording-undecodable", "FFmpeg can decode none of its tracks"))
    return found


def _probe_original(work: Workspace) -> Probe:
    found = probe(work, work.input)
    if not found.of_kind("video") + found.of_kind("audio"):
        raise ToolFailed(Message("recording-without-streams", "ffprobe finds neither sound nor moving pictures in it"))
    return found


def for_overgrown_wave(path: str) -> list[str]:
    """The options that read all of a WAVE file which is over 4 GB without being RF64. None for any other file.

    The length that it states is wrong, and FFmpeg would take the samples beyond that for chunks.
    """
    with open(path, "rb") as stream:
        head, size = stream.read(12), stream.seek(0, os.SEEK_END)
    is_overgrown = (head[:4], head[8:]) == (b"RIFF", b"WAVE") and size > (1 << 32) + 8
    return ["-seekable", "0", "-ignore_length", "1"] if is_overgrown else []


def reading(name: str, *options: str) -> list[str]:
    """FFmpeg's arguments for one input. It is not to guess where the channels of a sound without a layout belong."""
    return [*GUARDED, "-fflags", "+genpts", "-guess_layout_max", "2", *options, "-i", name]


def run_ffmpeg(work: Workspace, arguments: Sequence[str]) -> None:
    work.run("ffmpeg", ["-v", "error", "-y", *arguments])


def as_timed(work: Workspace, ticks: int) -> list[str]:
    """The options by which an output gets each frame once, at its own time, in so many ticks to the second."""
    release = work.tools.version("ffmpeg").split(".")[:2]
    before_fps_mode = all(map(str.isdigit, release)) and [int(number) for number in release] < [5, 1]
    return ["-vsync" if before_fps_mode else "-fps_mode", "passthrough", "-enc_time_base:v", f"1:{ticks}"]


def describe(work: Workspace) -> TechnicalReport:
    """The source's technical metadata."""
    found = work.remembered(_probe_original)
    values = {"container": found.format.get("format_long_name"), "seconds": found.seconds or None}
    values |= {"bitRate": found.format.get("bit_rate"), "streams": found.format.get("nb_streams")}
    for kind, fields in _STREAM_FIELDS.items():
        for stream in found.of_kind(kind)[:1]:
            values |= {
                kind + name: stream[key] for key, name in fields.items() if stream.get(key) not in (None, 0, "0/0")
            }
    kind = "video" if found.of_kind("video") else "audio"
    return technical_report("ffprobe", work.tools.version("ffprobe"), kind, values)
