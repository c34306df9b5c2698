"""Disc images with several file systems or sessions, and those that libarchive trips over."""

import io
import struct
import subprocess

import pytest

from pipeline.formats.containers.faults import UnreadableContainer
from pipeline.formats.containers.libarchive_entries import open_entries
from tests.support.containers import needs_libarchive, read
from tests.support.needs import program
from tests.support.site import COMMAND, make_tree

LONG = "Minutes of the annual general meeting of the parish council, 12 March 1998, final.txt"
FILES = {
    LONG: b"minutes",
    "Q: why?.txt": b"why",
    f"Folder of {LONG}/same": b"why",
    "empty": b"",
    "boot.img": b"b" * 2048,
}


@pytest.fixture(autouse=True)
def libarchive():
    return needs_libarchive()


def image_of(folder, *options):
    command = [program("genisoimage"), "-quiet", "-input-charset", "utf-8", *options, folder]
    return subprocess.run(command, check=True, capture_output=True).stdout


def entries(tmp_path, image):
    _, contents = read(tmp_path, image)
    assert contents.left_inside == []
    return sorted((member.name, member.kind, member.size, member.target) for member in contents.members)


@pytest.mark.parametrize("options", [[], ["-b", "boot.img", "-no-emul-boot"]], ids=["plain", "bootable"])
def test_a_udf_side_takes_nothing_from_what_rock_ridge_gives(tmp_path, options):
    folder = make_tree(tmp_path / "cd", FILES | {f"Empty {LONG}": None})
    for name in ("link", f"Link to {LONG}"):
        (folder / name).symlink_to(LONG)
    found = entries(tmp_path, image_of(folder, "-R", "-J", "-udf", *options))
    assert found == entries(tmp_path, image_of(folder, "-R", "-J", *options))
    assert {(LONG, "file", 7, ""), ("Q: why?.txt", "file", 3, ""), ("link", "link", 0, LONG)} <= set(found)


@pytest.mark.parametrize("options", [[], ["-J"]], ids=["plain", "joliet"])
def test_a_boot_catalog_comes_out_once_without_rock_ridge(tmp_path, options):
    image = image_of(make_tree(tmp_path / "cd", FILES), *options, "-udf", "-b", "boot.img", "-no-emul-boot")
    assert [size for name, _, size, _ in entries(tmp_path, image) if "boot.cat" in name.lower()] == [2048]


def test_a_file_that_only_one_side_shows_comes_out(tmp_path):
    files = {"both": b"same", "udf": b"same", "udf-empty": b"", "iso": b"other"}
    options = ["-R", "-J", "-udf", "-hide", "udf*", "-hide-joliet", "iso"]
    assert read(tmp_path, image_of(make_tree(tmp_path / "cd", files), *options))[0] == files


@pytest.mark.parametrize("side", ["iso", "both", "udf"])
def test_a_second_session_is_named(tmp_path, side):
    options = ["-R"] if side == "iso" else ["-R", "-udf"]
    first = image_of(make_tree(tmp_path / "1", {"one.txt": "one"}), *options)
    earlier = make_tree(tmp_path, {"first.iso": first}) / "first.iso"
    place = f"0,{len(first) // 2048}"
    second = image_of(make_tree(tmp_path / "2", {"two.txt": "two"}), "-R", "-M", earlier, "-C", place)
    if side == "udf":
        first = first[:32768] + first[first.index(b"\0BEA01") :][:6144] + first[32768 + 6144 :]
    assert read(tmp_path, first + bytes(4096))[1].left_inside == []
    files, contents = read(tmp_path, first + second)
    assert files == {"one.txt": b"one"} and "later session" in contents.left_inside[0]


def test_records_that_lie_after_their_file_are_not_called_damage(tmp_path):
    """So a second session leaves them, when a name is too long for one record."""
    image = bytearray(image_of(make_tree(tmp_path / "cd", {"n" * 200: "words"}), "-R"))
    record = image.rindex(b"CE\x1c\1")
    block, last = struct.unpack_from("<I", image, record + 4)[0], len(image) // 2048 - 1
    image[-2048:] = image[block * 2048 :][:2048]
    image[record + 4 : record + 12] = last.to_bytes(4, "little") + last.to_bytes(4, "big")
    with pytest.raises(UnreadableContainer, match="libarchive cannot read") as refusal:
        read(tmp_path, bytes(image))
    assert "damaged" not in str(refusal.value)


@pytest.mark.slow
def test_records_that_lead_in_a_circle_are_reported_and_hang_nothing(site, tmp_path):
    image = bytearray(image_of(make_tree(tmp_path / "cd", {"a.txt": "words"}), "-R"))
    record = image.index(b"CE\x1c\1")
    block, offset = struct.unpack_from("<I4xI", image, record + 4)
    image[block * 2048 + offset : block * 2048 + offset + 28] = image[record : record + 28]
    site.edit_workflow("  - sanitize-names", "  - extract-packages\n  - sanitize-names")
    deposit = make_tree(tmp_path / "gift", {"loop.iso": bytes(image)})
    # In a process of its own, since nothing else could end it.
    command = [*COMMAND, "--site", site.root, "ingest", deposit, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0 and "loop.iso" in done.stdout and "lead in a circle" in done.stdout


def test_an_interruption_while_libarchive_reads_volumes_is_not_taken_for_damage(tmp_path):
    class Interrupted(io.BytesIO):
        def readinto(self, buffer):
            if self.tell():
                raise KeyboardInterrupt
            return super().readinto(buffer)

    image = image_of(make_tree(tmp_path / "cd", {"large": b"x" * 5_000_000}))
    with pytest.raises(KeyboardInterrupt), open_entries(Interrupted(image), "iso9660") as found:
        for entry in found:
            list(entry.blocks())
