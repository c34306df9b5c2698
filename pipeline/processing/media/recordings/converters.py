"""The converters for sound and video."""

from pipeline.processing.media.converter import Converter
from pipeline.processing.media.images.converters import thumbnail_of
from pipeline.processing.media.recordings import access, preserving
from pipeline.processing.media.recordings.proof import prove
from pipeline.processing.media.tools import LIBRARIES

_TOOLS = ("ffmpeg", "ffprobe", LIBRARIES)
CONVERTERS = {
    "wav": Converter("wav", _TOOLS, preserving.wav, prove),
    "mka": Converter("mka", _TOOLS, preserving.mka, prove),
    "ffv1": Converter("mkv", _TOOLS, preserving.ffv1, prove),
    "mp3": Converter("mp3", _TOOLS, access.mp3, prove),
    "mp4": Converter("mp4", _TOOLS, access.mp4, prove),
    "video-thumbnail": Converter("jpg", _TOOLS, thumbnail_of(access.still), prove),
}
