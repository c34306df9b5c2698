"""The converters that are outside programs, all real."""

import io
import json
import subprocess
import wave
import zipfile

import pypdf
import pytest

from tests.support.media_files import completed, groups, opened, pdf, recording, shown, sound, warned
from tests.support.needs import program
from tests.support.outputs import events, faults

pytestmark = pytest.mark.slow


def streams(path):
    """Once the whole of it has been decoded without a fault."""
    played = subprocess.run([program("ffmpeg"), "-v", "error", "-i", path, "-f", "null", "-"], capture_output=True)
    assert (played.returncode, played.stderr) == (0, b"")
    command = [program("ffprobe"), "-v", "error", "-of", "json", "-show_streams", path]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["streams"]


def frame_digests(path):
    command = [program("ffmpeg"), "-v", "error", "-i", path, "-map", "0:v", "-f", "framemd5", "-"]
    rows = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return [row.split()[-1] for row in rows if not row.startswith("#")]


def test_a_video_of_106_by_103_pixels_gets_a_playable_access_copy_and_an_exact_preservation_copy(site, tmp_path):
    arguments = "testsrc=s=106x103:d=1:r=10", "-f", "lavfi", "-i", "sine=d=1", "-c:v", "mjpeg", "-c:a", "pcm_s16le"
    package = completed(site, {"odd.avi": recording(tmp_path / "odd.avi", *arguments)})
    video = groups(package)["odd.avi"]
    picture, track = streams(shown(package)[video["id"]])
    assert (picture["codec_name"], picture["pix_fmt"], picture["height"]) == ("h264", "yuv420p", 104)
    assert track["codec_name"] == "aac"
    (copy := tmp_path / "copy.mkv").write_bytes(video["preservation"][1])
    assert [stream["codec_name"] for stream in streams(copy)] == ["ffv1", "pcm_s16le"]
    assert len(frame_digests(copy)) == 10
    assert opened(shown(package, "thumbnails")[video["id"]].read_bytes()).width == 100
    assert not warned(package, "odd.avi")


def test_a_preservation_copy_of_video_has_the_same_frames(site, tmp_path):
    original = tmp_path / "clip.mov"
    package = completed(site, {original.name: recording(original, "testsrc=s=64x48:d=1:r=5", "-c:v", "prores")})
    (copy := tmp_path / "copy.mkv").write_bytes(groups(package)["clip.mov"]["preservation"][1])
    assert frame_digests(copy) == frame_digests(original) != []


def test_sound_keeps_its_depth_and_a_container_with_sound_alone_is_treated_as_sound(site, tmp_path):
    files = {"deep.aiff": recording(tmp_path / "a.aiff", "sine=d=1", "-c:a", "pcm_s24be"), "plain.wav": sound()}
    package = completed(site, files | {"talk.mkv": recording(tmp_path / "a.mkv", "sine=d=1", "-c:a", "mp2")})
    copies = groups(package)
    (copy := tmp_path / "copy.wav").write_bytes(copies["deep.aiff"]["preservation"][1])
    assert streams(copy)[0]["codec_name"] == "pcm_s24le"
    with wave.open(io.BytesIO(copies["talk.mkv"]["preservation"][1])) as reader:
        assert reader.getnframes() / reader.getframerate() == pytest.approx(1, abs=0.1)
    assert "preservation" not in copies["plain.wav"]
    assert [streams(file)[0]["codec_name"] for file in shown(package).values()] == ["mp3"] * 3
    assert not warned(package, "objects/")


def test_pdf_and_postscript_become_pdfa(site):
    program("gs")
    drawing = b"%!PS-Adobe-3.0 EPSF-3.0\n%%BoundingBox: 0 0 50 20\n%%EndComments\n0 0 50 20 rectfill showpage\n%%EOF\n"
    package = completed(site, {"a.pdf": pdf(3), "b.eps": drawing, "shut.pdf": pdf(password="x")})
    copies = groups(package)
    readers = [pypdf.PdfReader(io.BytesIO(copies[name]["preservation"][1])) for name in ("a.pdf", "b.eps")]
    assert [(len(reader.pages), reader.pages[0].mediabox.width) for reader in readers] == [(3, 200), (1, 50)]
    assert [text.split()[-1] for name, _, text in events(package, "format identification") if "/a-" in name] == [
        "fmt/477"
    ]
    assert shown(package)[copies["b.eps"]["id"]].suffix == ".pdf"
    assert warned(package, "shut.pdf", "has no preservation copy and no thumbnail: it needs a password")


def test_an_office_file_gets_opendocument_and_pdf(site, tmp_path):
    program("soffice")
    deposit = tmp_path / "letters [é] #1, (a)"
    deposit.mkdir()
    (deposit / "-letter.rtf").write_bytes(rb"{\rtf1\ansi\ansicpg1252 Dear archivist\par}")
    package = completed(site, deposit)
    (letter,) = groups(package).values()
    assert b"Dear archivist" in zipfile.ZipFile(io.BytesIO(letter["preservation"][1])).read("content.xml")
    assert "Dear archivist" in pypdf.PdfReader(shown(package)[letter["id"]]).pages[0].extract_text()
    assert opened(shown(package, "thumbnails")[letter["id"]].read_bytes()).height == 100
    assert faults(package, deposit) == []
