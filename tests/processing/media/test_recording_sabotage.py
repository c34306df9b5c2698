"""A bad copy of a recording is caught, and a good one that another program made is not."""

import pytest

from pipeline.processing.media import NotComparable, Unfaithful
from pipeline.processing.media.recordings.proof import prove
from tests.support.media_files import completed, groups, set_rules, warned
from tests.support.needs import program
from tests.support.recordings import PICTURE, ffmpeg, made, tones, workspace
from tests.support.site import muniment

pytestmark = pytest.mark.slow

EXACT = "-c:v ffv1 -c:a pcm_s24le"


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    """A workspace on a full-range video with a title and a time code, and a different tone in each channel."""
    folder = tmp_path_factory.mktemp("recording")
    muniment("init", folder / "site")
    coding = "-c:v mjpeg -q:v 2 -c:a pcm_s24le -metadata title=Harbour -timecode 01:00:00:00"
    source = made(folder, f"{PICTURE} {tones(300, 1100)} -vf scroll=h=0.03,format=yuvj420p {coding} a.mov")
    with workspace(folder / "site", source) as work:
        yield work


def proved(work, purpose, words):
    ffmpeg(work.folder, f"-i {work.input} {words}")
    work.purpose = purpose
    return prove(work, words.split()[-1])


SAME = "scale=in_range=pc:out_range=pc,format=yuv420p"


@pytest.mark.parametrize(
    ("purpose", "words", "cause"),
    [
        ("preservation", f"-vf scale=out_range=tv,format=yuv420p {EXACT} a.mkv", "frame 1 differs"),
        ("preservation", f"-vf {SAME},drawbox=9:9:1:1:white:enable=eq(n\\,19) {EXACT} a.mkv", "frame 20 differs"),
        ("preservation", f"-vf {SAME},trim=end_frame=19 {EXACT} a.mkv", "19 frames"),
        ("preservation", "-c:v copy -c:a pcm_s16le a.mkv", "samples of its sound track 1 differ"),
        ("preservation", "-c:v copy -af asetpts=PTS+0.3/TB -c:a pcm_s24le a.mkv", "begins at another time"),
        ("preservation", "-c:v copy -an a.mkv", "not the original's tracks"),
        ("access", "-vf drawbox=t=fill:enable=gt(t\\,1.4) a.mp4", "picture differs"),
        ("access", "-vf scroll=hpos=0.1 a.mp4", "picture differs"),
        ("access", "-vf setsar=4/3 a.mp4", "other proportions"),
        ("access", "-t 1.4 a.mp4", "it plays for"),
        ("access", "-an a.mp4", "cannot be heard"),
        ("access", "-af volume=0:enable=gt(t\\,1.4) a.mp4", "cannot be heard"),
        ("access", "-af pan=stereo|c0=c0|c1=c0 a.mp4", "channel 2 of sound track 1 cannot be heard"),
        ("access", "-af adelay=500:all=1 a.mp4", "cannot be heard"),
        ("thumbnail", "-vf drawbox=t=fill -frames:v 1 a.jpg", "blank"),
        ("thumbnail", "-vf vflip -frames:v 1 a.jpg", "no frame"),
        ("thumbnail", "-s 64x64 -frames:v 1 a.jpg", "other proportions"),
    ],
)
def test_a_bad_copy_is_caught(work, purpose, words, cause):
    with pytest.raises(Unfaithful, match=cause):
        proved(work, purpose, words)


@pytest.mark.parametrize(
    ("purpose", "words", "compared"),
    [
        ("preservation", "-c copy a.mov", "each of 20 frames has the same samples"),
        ("access", "-s 48x32 -r 25 -ac 1 -ar 22050 -c:v libvpx -c:a libvorbis a.webm", "alike at 5 of 5 points"),
        ("thumbnail", "-ss 0.6 -frames:v 1 a.jpg", "proportions of a frame"),
    ],
)
def test_a_good_copy_by_other_means_is_proved(work, purpose, words, compared):
    proof = proved(work, purpose, words)
    assert compared in proof.compared and not proof.losses


def test_what_a_copy_lacks_beside_its_samples_is_named(work):
    stripped = f"-vf {SAME},setsar=2,setfield=bff,setparams=range=tv:colorspace=bt709 -map_metadata -1"
    losses = proved(work, "preservation", f"{stripped} {EXACT} a.mkv").losses
    for thing in ("aspect ratio", "field order", "range", "colour tags", "time code, 01:00:00:0", "title"):
        assert thing in losses


def test_a_transcript_cannot_be_compared(work):
    with pytest.raises(NotComparable):
        prove(work, "words.txt")


def test_the_copy_of_a_silenced_ffmpeg_is_discarded(site, tmp_path):
    wrapper = tmp_path / "silencing"
    silence = 'case "$*" in *access.mp3) exec {0} -f lavfi -i anullsrc=d=2 access.mp3;; esac\nexec {0} "$@"\n'
    wrapper.write_text("#!/bin/sh\n" + silence.format(program("ffmpeg")))
    wrapper.chmod(0o755)
    site.configure(tools={"ffmpeg": str(wrapper)})
    set_rules(site, {"name": "mp3", "purpose": "access", "formats": ["fmt/279"], "converter": "mp3"})
    package = completed(site, {"talk.flac": made(tmp_path, f"{tones(300)} a.flac").read_bytes()})
    assert warned(package, "talk.flac", "discarded", "cannot be heard")
    assert "access" not in groups(package)["talk.flac"]
