"""Making small recordings, and reading copies of them without the code under test."""

import json
import subprocess
from contextlib import contextmanager

import numpy as np

from pipeline.processing.media.converters import CONVERTERS
from pipeline.processing.media.tools import Tools
from pipeline.processing.media.workspace import open_batch
from pipeline.site import Site
from tests.support.needs import program

PICTURE = "-f lavfi -i testsrc2=s=96x64:d=2:r=10"
TONE = "-f lavfi -i sine=d=2:r=48000"


def tones(*pitches, seconds=2):
    """An input with a channel for each pitch. 0 is silence, and a negative pitch is in opposite phase."""
    return f"-f lavfi -i aevalsrc={'|'.join(f'0.4*sin(2*PI*{pitch}*t)' for pitch in pitches)}:d={seconds}"


def ffmpeg(folder, words):
    """Run FFmpeg in a folder, and return its output."""
    command = [program("ffmpeg"), "-v", "error", "-y", *words.split()]
    return subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True).stdout


def made(folder, words):
    """The path of the file that FFmpeg makes from these words, the last of which is its name."""
    ffmpeg(folder, words)
    return folder / words.split()[-1]


def decoded(path, words):
    return ffmpeg(path.parent, f"-i {path.name} {words} -")


def probed(path, *shown):
    command = [program("ffprobe"), "-v", "error", "-of", "json", "-show_format", "-show_streams", *shown, path]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def strength(path, pitch):
    """The amplitude of one pitch in a file's first sound track, as one loudspeaker plays it."""
    samples = np.frombuffer(decoded(path, "-map 0:a:0 -ac 1 -ar 8000 -f f32le"), "<f4")
    return 2 * abs(np.mean(samples * np.exp(2j * np.pi * pitch * np.arange(len(samples)) / 8000)))


@contextmanager
def workspace(root, source):
    """A workspace for one file, with the tools of the site at `root`."""
    with (
        open_batch([str(source)], source.parent, Tools(Site.open(root))) as batch,
        batch.workspace(str(source)) as work,
    ):
        yield work


def converted(work, name, size=None):
    """The path of the copy that a converter makes, and its proof."""
    converter = CONVERTERS[name]
    work.purpose = {"mp3": "access", "mp4": "access", "video-thumbnail": "thumbnail"}.get(name, "preservation")
    target = f"{work.purpose}.{converter.extension}"
    converter.run(work, target, size)
    return work.folder / target, converter.prove(work, target)
