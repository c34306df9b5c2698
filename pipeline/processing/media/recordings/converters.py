"""The converters for sound and video."""

from pipeline.processing.media import ffmpeg
from pipeline.processing.media.converter import Converter
from pipeline.processing.media.images.converters import thumbnail_of
from pipeline.processing.media.tools import LIBRARIES

_FFMPEG = ("ffmpeg", "ffprobe")
CONVERTERS = {
    "wav": Converter("wav", _FFMPEG, ffmpeg.wav),
    "mp3": Converter("mp3", _FFMPEG, ffmpeg.mp3),
    "ffv1": Converter("mkv", _FFMPEG, ffmpeg.ffv1),
    "mp4": Converter("mp4", _FFMPEG, ffmpeg.mp4),
    "video-thumbnail": Converter("jpg", (*_FFMPEG, LIBRARIES), thumbnail_of(ffmpeg.still)),
}
