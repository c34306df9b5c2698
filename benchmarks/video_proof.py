"""What proving a video adds to making its three copies: `python -m benchmarks.video_proof [VIDEO]...`.

The times are CPU seconds, of this process and all that it starts. The one decoding of the original that the proofs
share counts as proving, although the converters use what it finds too.
"""

import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.measuring import family, new_site
from pipeline.processing.media.converters import CONVERTERS
from pipeline.processing.media.recordings.decoding import decode_original
from pipeline.processing.media.recordings.probing import probe_original
from pipeline.processing.media.tools import Tools
from pipeline.processing.media.workspace import workspace_for
from pipeline.site import Site

_COPIES = {"preservation": "ffv1", "access": "mp4", "thumbnail": "video-thumbnail"}


class Times(NamedTuple):
    making: float
    proving: float


def sample_video(folder: Path, seconds: int = 30) -> Path:
    """A recording like one on a DVD: interlaced MPEG-2 of 720 by 576 pixels with grain, and stereo sound."""
    picture = f"testsrc2=s=720x576:r=50:d={seconds},interlace,noise=alls=6:allf=t"
    sound = f"anoisesrc=c=pink:a=0.3:r=48000:d={seconds}:seed=1"
    coding = ["-c:v", "mpeg2video", "-b:v", "6M", "-flags", "+ilme+ildct", "-c:a", "mp2", "-ac", "2"]
    inputs = ["-f", "lavfi", "-i", picture, "-f", "lavfi", "-i", sound]
    subprocess.run(["ffmpeg", "-v", "error", *inputs, *coding, folder / "video.mpg"], check=True)
    return folder / "video.mpg"


def making_and_proving(folder: Path, video: Path | None = None) -> Times:
    """Make and prove the copies of a video, or of the sample. `folder` is an empty one to work in."""
    source = (video or sample_video(folder)).resolve()
    tools = Tools(Site.open(new_site(folder)))
    with workspace_for(str(source), folder, tools) as work:
        making = _cpu_seconds(partial(probe_original, work))
        proving = _cpu_seconds(partial(decode_original, work))
        for work.purpose, name in _COPIES.items():
            converter = CONVERTERS[name]
            target = f"{work.purpose}.{converter.extension}"
            making += _cpu_seconds(partial(converter.run, work, target, None))
            proving += _cpu_seconds(partial(converter.prove, work, target))
    return Times(making, proving)


def _cpu_seconds(task: Callable[[], object]) -> float:
    before = _cpu_so_far()
    task()
    return _cpu_so_far() - before


def _cpu_so_far() -> float:
    """The CPU seconds of this process, of the children that have ended, and of those that still run."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    seconds = sum(usage.ru_utime + usage.ru_stime for usage in usages)
    for child in family(str(os.getpid()))[1:]:
        with suppress(OSError):
            ticks = Path(f"/proc/{child}/stat").read_text().rpartition(")")[2].split()[11:15]
            seconds += sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")
    return seconds


def main() -> None:
    videos: list[Path | None] = [Path(name) for name in sys.argv[1:]]
    for video in videos or [None]:
        with tempfile.TemporaryDirectory() as folder:
            making, proving = making_and_proving(Path(folder), video)
        print(f"{video or 'The sample'}: making {making:.2f} s, proving {proving:.2f} s, {proving / making:.0%} more")


if __name__ == "__main__":
    main()
