"""A cut container is not taken for a whole one, nor a whole one for a cut one, and a tar's attributes are not lost."""

import base64
import gzip
import io
import random
import struct
import subprocess
import tarfile
import zipfile
import zlib
from pathlib import Path

import pytest

from pipeline.formats.containers.faults import UnreadableContainer
from pipeline.formats.containers.kinds import looks_cut_short
from tests.support.containers import lone, read
from tests.support.deposits import tarred, warned, zipped
from tests.support.needs import program
from tests.support.outputs import events, faults, objects
from tests.support.site import make_tree

NOISE = random.Random(1).randbytes(100_000)
A = {"a.txt": b"first"}
DOCX = zipped({"[Content_Types].xml": "<Types/>", "word/document.xml": "<w/>"})


def refusal(site, tmp_path, name, data):
    """The message for a lone file, which must be refused and kept."""
    package = site.ingest(lone(tmp_path, name, data))
    assert (package["error"] or {}).get("code") == "container-unreadable", name
    assert Path(package["path"], name).read_bytes() == data
    return package["error"]["message"]


@pytest.mark.slow
@pytest.mark.parametrize("inner", [DOCX, zipped(A), zipped({})], ids=["document", "zip", "empty"])
def test_a_cut_zip_is_not_taken_for_the_zip_inside_it(site, tmp_path, inner):
    files = {"noise": NOISE, "one": inner, "two": inner, "more": NOISE}
    whole = zipped(files, method=zipfile.ZIP_STORED)
    assert read(tmp_path, whole)[0] == files
    for more in (0, 20_000):
        cut = whole[: whole.rindex(inner) + len(inner) + more]
        assert looks_cut_short(lone(tmp_path, "cut.zip", cut))
        assert "incomplete" in refusal(site, tmp_path, "cut.zip", cut)


@pytest.mark.slow
def test_a_tar_that_ends_in_zeros_is_kept(site, tmp_path):
    whole = tarred({"a": NOISE, "b": NOISE, "c": "c"})
    data = whole[:50_000].ljust(len(whole), b"\0")
    package = site.ingest(lone(tmp_path, "gift.tar", data))
    assert warned(package, "gift.tar", "zeros", "'a'", "kept") and objects(package)["gift.tar"] == data
    between_entries = whole[: whole.rindex(NOISE) - 512].ljust(len(whole), b"\0")
    assert "zeros" in read(tmp_path, between_entries)[1].left_inside[0]


@pytest.mark.parametrize("factor", [1, 20, 126, 2048])
def test_the_padding_of_a_whole_tar_is_no_fault(tmp_path, factor):
    for size in (5, 8704, 9216, 9728):
        make_tree(tmp_path, {"a": NOISE[:size]})
        made = subprocess.run([program("tar"), "-cb", str(factor), "a"], cwd=tmp_path, check=True, capture_output=True)
        assert read(tmp_path, made.stdout)[1].left_inside == []


def with_headers(headers_by_name, **of_the_tar):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w", pax_headers=of_the_tar) as archive:
        for name, headers in headers_by_name.items():
            entry = tarfile.TarInfo(name)
            entry.size, entry.mtime, entry.pax_headers = 5, 981173106.5, headers
            archive.addfile(entry, io.BytesIO(b"words"))
    return buffer.getvalue()


@pytest.mark.slow
def test_small_attributes_and_comments_of_a_tar_are_recorded_without_a_warning(site, tmp_path):
    provenance = {"SCHILY.xattr.com.apple.provenance": "\1\2", "LIBARCHIVE.xattr.com.apple.provenance": "AQI"}
    own = {"SCHILY.xattr.user.xdg.comment": "Grandmother in 1931", "LIBARCHIVE.xattr.user.tag": "AP8"}
    data = with_headers({"a.txt": provenance | own, "b.txt": provenance}, comment="Accession 2020/14")
    package = site.ingest(lone(tmp_path, "gift.tar", data))
    assert faults(package) == [] and set(objects(package)) == {"a.txt", "b.txt"} and not warned(package, "gift.tar")
    note = events(package, "unpacking")[0][2]
    assert note.count("Accession 2020/14") == 1 and "com.apple.provenance (2 items)" in note
    assert "a.txt: user.xdg.comment=Grandmother in 1931" in note and "a.txt: user.tag=base64:AP8=" in note


@pytest.mark.slow
@pytest.mark.parametrize(
    ("headers", "says"),
    [
        ({"a": {"SCHILY.xattr.com.apple.ResourceFork": "x" * 400}}, "com.apple.ResourceFork of 'a'"),
        ({"a": {"LIBARCHIVE.xattr.user.scan": base64.b64encode(NOISE).decode()}}, "user.scan of 'a'"),
        ({f"{number}": {"comment": "x" * 2000} for number in range(51)}, "more comments"),
    ],
    ids=["fork", "large", "many"],
)
def test_a_tar_with_content_in_its_attributes_is_kept(site, tmp_path, headers, says):
    package = site.ingest(lone(tmp_path, "gift.tar", data := with_headers(headers)))
    assert warned(package, says, "kept") and objects(package)["gift.tar"] == data


def spelt_twice(own, listed, unicode_path=None):
    """A zip whose one entry has one name in its own header and another in the table of contents."""
    entry = zipfile.ZipInfo("?" * len(own))
    if unicode_path:
        entry.extra = struct.pack("<HHBI", 0x7075, 5 + len(unicode_path), 1, zlib.crc32(listed)) + unicode_path
    entry.create_system = 0
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(entry, "first")
    return buffer.getvalue().replace(b"?" * len(own), own, 1).replace(b"?" * len(own), listed, 1)


SOUND = {
    "stub.zip": (b"#!/bin/sh\n" + zipped(A), "a.txt", True),
    "twice.tar.gz": (gzip.compress(tarred(A, "gz")), "a.txt", False),
    "stray.tar": (tarred(A)[:2047] + b"\n", "a.txt", True),
    "code-pages.zip": (spelt_twice(b"caf\xe9.txt", b"caf\x82.txt"), "café.txt", False),
    "slashes.zip": (spelt_twice(b"sub\\a.txt", b"sub/a.txt"), "sub/a.txt", False),
    "unicode.zip": (spelt_twice(b"cafx.txt", b"caf\x82.txt", "café.txt".encode()), "café.txt", False),
}


@pytest.mark.parametrize("name", SOUND)
def test_an_unusual_but_sound_container_is_read(tmp_path, name):
    data, entry, holds_more = SOUND[name]
    files, contents = read(tmp_path, data, name)
    assert (files, bool(contents.left_inside)) == ({entry: b"first"}, holds_more)


def test_two_different_names_for_an_entry_are_still_damage(tmp_path):
    with pytest.raises(UnreadableContainer, match="damaged"):
        read(tmp_path, spelt_twice(b"sub/a.txt", b"sub/b.txt"))


@pytest.mark.slow
def test_a_refusal_gives_the_true_cause_and_advice_that_works(site, tmp_path):
    packed = tarred({"noise": NOISE}, "gz")
    make_tree(tmp_path, {"noise": NOISE})
    command = [program("tar"), "-cM", "-L", "60", "-f", "one", "-f", "two", "noise"]
    subprocess.run(command, cwd=tmp_path, check=True, stdin=subprocess.DEVNULL)
    cases = {
        "s.tar.gz.00": (packed[:50_000], "s.tar.gz.01 is not with it"),
        "s.tar.gz.01": (packed[50_000:], "start of that set"),
        "t.tar.001": (NOISE, "start of that set"),
        "two.tar": ((tmp_path / "two").read_bytes(), "the program that made it"),
        "text.tar.gz": (gzip.compress(b"a letter"), "other than a tar"),
        "setup.rar": (b"MZ" + NOISE, "a program"),
    }
    for name, (data, says) in cases.items():
        message = refusal(site, tmp_path, name, data)
        assert says in message and "damaged" not in message and "copied whole" not in message


def test_pieces_with_two_digits_are_joined(site, tmp_path):
    site.edit_workflow("  - sanitize-names", "  - extract-packages\n  - sanitize-names")
    packed = tarred({"noise": NOISE}, "gz")
    package = site.ingest(make_tree(tmp_path / "d", {"s.tgz.00": packed[:50_000], "s.tgz.01": packed[50_000:]}))
    assert objects(package)["s.tgz.00-contents/noise"] == NOISE and not warned(package, "volume")
