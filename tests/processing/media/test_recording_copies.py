"""Sound and video of many shapes get faithful copies, and what cannot be kept is named."""

import struct
import tarfile
from contextlib import ExitStack
from pathlib import Path

import pytest
from PIL import Image, ImageStat

from pipeline.processing.media import NeedsNoCopy
from pipeline.processing.media.recordings.wave_tags import append_chunk
from tests.support.media_files import groups, picture, shown, warned
from tests.support.needs import shared
from tests.support.outputs import events, mets
from tests.support.recordings import PICTURE, TONE, converted, decoded, made, probed, strength, tones, workspace

pytestmark = pytest.mark.slow

DESCRIPTION = ";FFMETADATA1\ntitle=Fête\ncomposer=Anon\n[CHAPTER]\nTIMEBASE=1/1000\nSTART=0\nEND=900\ntitle=One\n"


@pytest.fixture
def work_on(site, tmp_path):
    """Opens a workspace on a file, or on the one that FFmpeg makes from some words."""
    with ExitStack() as ending:
        yield lambda source: ending.enter_context(
            workspace(site.root, source if isinstance(source, Path) else made(tmp_path, source))
        )


def test_the_field_cases(site, tmp_path):
    (deposit := tmp_path / "deposit").mkdir()
    with tarfile.open(shared("samples/field-inputs.tar.gz")) as archive:
        for member in archive:
            folder, name = Path(member.name).parent.name, Path(member.name).name
            if member.isfile() and folder in ("sound-on-second-track", "full-range-mjpeg", "plain-m4a"):
                (deposit / name).write_bytes(archive.extractfile(member).read())
    made(deposit, f"{tones(0, 0, 0, 80, 0, 0, seconds=1)} six.wav")
    package = site.ingest(deposit, "--workflow", "standard", "--approve-all")
    assert package["state"] == "completed" and not warned(package, "objects/")
    files = groups(package)
    access = {name: shown(package)[group["id"]] for name, group in files.items()}

    second_track = max(memoryview(decoded(deposit / "tape.mxf", "-map 0:a:1 -f s16le")).cast("h"))
    assert max(memoryview(decoded(access["tape.mxf"], "-map 0:a:0 -f s16le")).cast("h")) > second_track / 2 > 100
    assert strength(access["six.wav"], 80) > 0.3

    (copy := tmp_path / "clip.mkv").write_bytes(files["clip.avi"]["preservation"][1])
    assert decoded(copy, "-f rawvideo") == decoded(deposit / "clip.avi", "-f rawvideo")
    assert probed(copy)["streams"][0]["color_range"] == "pc"

    (copy := tmp_path / "interview.wav").write_bytes(files["interview.m4a"]["preservation"][1])
    assert decoded(copy, "-f f32le") == decoded(deposit / "interview.m4a", "-f f32le")
    assert access["interview.m4a"].suffix == ".mp3"
    assert "aac" in [element.text for element in mets(package).iter()]
    assert any("each of 10 frames has the same samples" in text for _, _, text in events(package, "validation"))


@pytest.mark.parametrize(
    ("coding", "compared_as"),
    [
        ("-pix_fmt pal8 -c:v png", "rgba"),
        ("-pix_fmt rgb555be -c:v qtrle", "rgb24"),
        ("-vf format=rgba64be,colorchannelmixer=aa=0.3:rr=0.77 -c:v png", "rgba64be"),
        ("-vf scale=71:47 -pix_fmt yuv420p -c:v libvpx-vp9 -f matroska", "yuv420p"),
    ],
)
def test_every_sample_of_a_picture_is_kept(work_on, coding, compared_as):
    work = work_on(f"-f lavfi -i testsrc=s=70x48:d=0.3:r=10 {coding} a.mov")
    copy, proof = converted(work, "ffv1")
    raw = f"-pix_fmt {compared_as} -f rawvideo"
    assert decoded(copy, raw) == decoded(Path(work.source), raw)
    assert not proof.losses


def test_a_broadcast_master_keeps_its_depth_fields_aspect_colour_and_time_code(work_on):
    stated = "-vf setfield=tff,setsar=16/11 -color_primaries bt709 -color_trc bt709 -colorspace bt709"
    coding = "-c:v v210 -c:a pcm_s24le -timecode 01:02:03:09 -r 25"
    copy, proof = converted(work_on(f"{PICTURE} {TONE} {stated} {coding} a.mov"), "ffv1")
    found = probed(copy)
    video, sound = found["streams"]
    assert (video["pix_fmt"], video["sample_aspect_ratio"], video["color_space"]) == ("yuv422p10le", "16:11", "bt709")
    assert (video["field_order"][0], sound["codec_name"]) == ("t", "pcm_s24le")
    assert "01:02:03:09" in found["format"]["tags"].values() and not proof.losses


def test_uneven_frames_and_a_late_sound_keep_their_times(work_on):
    uneven = "-vf select=lt(t\\,0.5)+not(mod(n\\,7)) -vsync vfr"
    work = work_on(f"{PICTURE} -itsoffset 0.7 {TONE} {uneven} -c:a flac a.mkv")
    copy, proof = converted(work, "ffv1")
    times = [packet["pts"] for packet in probed(copy, "-show_packets", "-select_streams", "v")["packets"]]
    assert times == [0, 100, 200, 300, 400, 700, 1400]
    assert probed(copy)["streams"][1]["start_pts"] == 700
    assert not proof.losses and not converted(work, "mp4")[1].losses


def test_a_turned_picture_is_upright_in_every_copy(work_on, tmp_path):
    made(tmp_path, f"{PICTURE} flat.mp4")
    work = work_on(turned(tmp_path / "flat.mp4"))
    for name in ("ffv1", "mp4", "video-thumbnail"):
        copy, proof = converted(work, name)
        assert (probed(copy)["streams"][0]["width"], proof.losses) == (64, "")


def test_a_turn_that_would_change_samples_is_named_instead(work_on, tmp_path):
    copy, proof = converted(work_on(turned(made(tmp_path, f"{PICTURE} -c:v prores flat.mov"))), "ffv1")
    assert probed(copy)["streams"][0]["width"] == 96
    assert "to be turned by 270 degrees" in proof.losses


def turned(path):
    """Put a quarter turn into the matrix of an MP4's track."""
    data = bytearray(path.read_bytes())
    struct.pack_into(">5i", data, data.rindex(b"tkhd") + 44, 0, 1 << 16, 0, -1 << 16, 0)
    path.write_bytes(data)
    return path


def test_subtitles_chapters_tags_and_covers_are_kept(work_on, tmp_path):
    (tmp_path / "a.srt").write_text("1\n00:00:00,200 --> 00:00:01,000\nGood evening\n")
    (tmp_path / "about.txt").write_text(DESCRIPTION)
    (tmp_path / "cover.png").write_bytes(cover := picture())
    options = "-map 1 -map 3 -c:v:1 copy -disposition:v:1 attached_pic -c:s mov_text"
    film = converted(
        work_on(f"-i about.txt -i cover.png {PICTURE} -i a.srt -map 2 -map_metadata 0 {options} a.mp4"), "ffv1"
    )
    song = converted(work_on(f"-i about.txt -i cover.png {TONE} -map 2 -map 1 -map_metadata 0 -c:v copy a.mp3"), "wav")
    for (copy, proof), cover_stream in ((film, "v:1"), (song, "v:0")):
        found = probed(copy, "-show_chapters")
        assert {"Fête", "Anon"} <= set(found["format"]["tags"].values())
        assert found["chapters"][0]["tags"]["title"] == "One"
        assert decoded(copy, f"-map 0:{cover_stream} -c copy -f rawvideo") == cover
        assert not proof.losses
    assert b"Good evening" in decoded(film[0], "-f srt")


def test_a_chunk_is_added_to_the_form_of_wave_that_goes_over_4_gb(tmp_path):
    wave = made(tmp_path, f"{TONE} -rf64 always a.wav")
    samples = decoded(wave, "-f s16le")
    append_chunk(str(wave), b"note", b"odd")
    data = wave.read_bytes()
    assert struct.unpack_from("<4sI4s4sIQ", data) == (b"RF64", 0xFFFFFFFF, b"WAVE", b"ds64", 28, len(data) - 8)
    assert data.endswith(b"note\3\0\0\0odd\0") and decoded(wave, "-f s16le") == samples


def test_several_tracks_are_all_kept_and_all_heard_even_in_opposite_phase(work_on):
    tracks = f"{tones(300, 500, 700, 80, -300, 0)} {tones(-500, 900)} -map 0 -map 1"
    work = work_on(f"{tracks} -c:a:0 pcm_f32le -c:a:1 flac a.mka")
    copy, proof = converted(work, "mka")
    for track in ("-map 0:0 -f f64le", "-map 0:1 -f f64le"):
        assert decoded(copy, track) == decoded(Path(work.source), track)
    assert not proof.losses
    assert converted(work, "wav")[1].losses == "it lacks 1 sound track"
    mixed, _ = converted(work, "mp3")
    assert min(strength(mixed, pitch) for pitch in (300, 500, 700, 80, 900)) > 0.05


def test_a_size_and_rate_that_change_half_way_are_named(work_on, tmp_path):
    part = "-f lavfi -i testsrc2=s={}:d=1:r=25 -f lavfi -i sine={}:d=1:r={} -ac {} -c:v libx264 -c:a ac3 {}.ts"
    first = made(tmp_path, part.format("96x64", 400, 32000, 1, "first"))
    second = made(tmp_path, part.format("160x90", 800, 48000, 6, "-output_ts_offset 1.1 second"))
    (tmp_path / "both.ts").write_bytes(first.read_bytes() + second.read_bytes())
    work = work_on(tmp_path / "both.ts")
    copy, proof = converted(work, "ffv1")
    video, sound = probed(copy)["streams"]
    assert (video["width"], sound["sample_rate"], sound["channels"]) == (160, "48000", 6)
    assert "96x64 yuv420p, 160x90 yuv420p" in proof.losses and "32000 Hz mono, 48000 Hz 5.1" in proof.losses
    assert "same samples" not in proof.compared
    access, _ = converted(work, "mp4")
    assert min(strength(access, 400), strength(access, 800)) > 0.01


def test_the_transparency_of_webm_is_kept(work_on):
    clear = "-t 0.2 -vf format=rgba,colorchannelmixer=aa=0.5,format=yuva420p -c:v libvpx-vp9"
    copy, _ = converted(work_on(f"{PICTURE} {clear} a.webm"), "ffv1")
    assert set(decoded(copy, "-vf alphaextract -f rawvideo")) <= {126, 127, 128, 129}


def test_fields_that_differ_greatly_raise_no_alarm(work_on):
    panning = "-f lavfi -i testsrc2=s=96x64:d=0.4:r=50 -vf scroll=h=0.2,interlace"
    assert not converted(work_on(f"{panning} -flags +ilme+ildct -q:v 2 a.ts"), "mp4")[1].losses


def test_sound_without_true_times_keeps_its_length(work_on):
    work = work_on("-f lavfi -i sine=d=2:r=8000 -c:a real_144 a.ra")
    assert not converted(work, "wav")[1].losses
    assert float(probed(converted(work, "mp3")[0])["format"]["duration"]) == pytest.approx(2, abs=0.2)


def test_a_cut_original_is_said_to_be_cut(work_on, tmp_path):
    whole = made(tmp_path, f"{PICTURE} {TONE} -c:v mjpeg -c:a pcm_s16le a.avi")
    whole.write_bytes(whole.read_bytes()[: whole.stat().st_size // 2])
    assert "the original seems to be cut short" in converted(work_on(whole), "ffv1")[1].losses


def test_a_black_and_silent_original_raises_no_alarm(work_on):
    work = work_on(f"-f lavfi -i color=black:s=96x64:d=1 {tones(0, 0, seconds=1)} a.mp4")
    assert [converted(work, name)[1].losses for name in ("mp4", "video-thumbnail")] == ["", ""]


def test_a_thumbnail_is_not_of_the_black_leader(work_on):
    copy, _ = converted(work_on(f"{PICTURE} -vf fade=in:12:2 a.mp4"), "video-thumbnail")
    with Image.open(copy) as thumbnail:
        assert ImageStat.Stat(thumbnail.convert("L")).stddev[0] > 20


@pytest.mark.parametrize(
    ("words", "converter"),
    [(f"{PICTURE} -c:v ffv1 a.mkv", "ffv1"), (f"{TONE} a.wav", "wav"), (f"{TONE} a.flac", "wav")],
)
def test_a_file_in_its_preservation_form_needs_no_copy(work_on, words, converter):
    with pytest.raises(NeedsNoCopy, match="already"):
        converted(work_on(words), converter)


@pytest.mark.parametrize(("inputs", "converter"), [(f"{PICTURE} {TONE}", "ffv1"), (TONE, "wav")])
def test_tracks_that_a_phone_dated_before_the_file_keep_their_date(work_on, tmp_path, inputs, converter):
    path = made(tmp_path, f"{inputs} -t 0.3 -metadata creation_time=2019-05-04T10:11:12Z phone.mp4")
    data = path.read_bytes()
    (date,) = struct.unpack_from(">I", data, data.index(b"mvhd") + 8)
    path.write_bytes(data.replace(struct.pack(">4s4xI", b"mdhd", date), struct.pack(">4s4xI", b"mdhd", date - 1)))
    copy, proof = converted(work_on(path), converter)
    assert not proof.losses
    assert "2019-05-04T10:11:11" in str(probed(copy)) and "2019-05-04T10:11:12" in str(probed(copy))
