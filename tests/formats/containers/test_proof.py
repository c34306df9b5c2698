"""A container goes only when all that it holds has come out, and one that cannot be opened gets its true cause."""

import binascii
import io
import lzma
import random
import struct
import subprocess
import tarfile
import zipfile
import zlib
from pathlib import Path

import pytest

from pipeline.errors import Failure
from pipeline.formats.containers.faults import UnreadableContainer
from tests.support.containers import (
    COPY,
    HARD_LINK,
    lone,
    needs_libarchive,
    old_rar_volumes,
    patched,
    rar5,
    rar5_entry,
    read,
)
from tests.support.deposits import bag_files, rebuilt, seven_zipped, tarred, warned, zipped
from tests.support.needs import program, shared
from tests.support.outputs import events, faults, objects, payload
from tests.support.site import make_tree

NOISE = random.Random(1).randbytes(150_000)
A, B = {"a.txt": b"first"}, {"b.txt": b"second"}


@pytest.fixture(autouse=True)
def libarchive():
    return needs_libarchive()


@pytest.fixture(scope="module")
def samples():
    """The files of the field cases that are containers, by folder and name."""
    found = {"rar-in-volumes": {}, "udf-disc": {}}
    with tarfile.open(shared("samples/field-inputs.tar.gz")) as archive:
        for entry in archive:
            path = Path(entry.name)
            if entry.isfile() and path.parent.name in found:
                found[path.parent.name][path.name] = archive.extractfile(entry).read()
    return found


@pytest.fixture
def extracting(site):
    """Ingests files by the shortest workflow that extracts. Gives the package, and what was extracted."""
    site.edit_workflow("  - sanitize-names", "  - extract-packages\n  - sanitize-names")

    def ingest(files):
        package = site.ingest(make_tree(site.root.parent / "deposit", files))
        assert {name: objects(package)[name] for name in files} == files
        extracted = rebuilt(package, "extracted")
        return package, {path.removeprefix("objects/"): data for path, data in extracted.items() if data is not None}

    return ingest


def pieces(name, data, length=65536):
    starts = range(0, len(data), length)
    return {f"{name}.{number:03}": data[start : start + length] for number, start in enumerate(starts, 1)}


def split_zip(folder):
    make_tree(folder, {"noise": NOISE})
    subprocess.run([program("zip"), "-q", "-s", "64k", "s.zip", "noise"], cwd=folder, check=True)
    return {path.name: path.read_bytes() for path in folder.glob("s.*")}


def tar_volumes(folder):
    make_tree(folder, {"noise": NOISE, "z": "last"})
    command = [program("tar"), "-cM", "-L", "100", "-f", "one.tar", "-f", "two.tar", "noise", "z"]
    subprocess.run(command, cwd=folder, check=True, stdin=subprocess.DEVNULL)
    return {name: (folder / name).read_bytes() for name in ("one.tar", "two.tar")}


@pytest.mark.slow
def test_a_volume_alone_is_refused_and_kept(site, tmp_path, samples):
    rars, old = samples["rar-in-volumes"], old_rar_volumes("noise", NOISE, 3)
    alone = {name: rars[name] for name in ("set.part01.rar", "set.part02.rar", "set.part08.rar")}
    alone |= {"old.rar": old[0], "old.r01": old[2]} | split_zip(tmp_path / "zip") | tar_volumes(tmp_path / "tar")
    alone |= pieces("s.7z", seven_zipped({"noise": NOISE}), 100_000)
    alone |= {"t.tar.002": tarred(B)}
    for name, data in alone.items():
        package = site.ingest(lone(tmp_path, name, data))
        assert package["state"] == "failed", name
        message = package["error"]["message"]
        assert package["error"]["code"] == "container-unreadable"
        assert name in message and "volume" in message and "damaged" not in message
        assert Path(package["path"], name).read_bytes() == data


@pytest.mark.slow
def test_the_volumes_of_a_set_are_joined(extracting, samples):
    old = dict(zip(("old.rar", "old.r00", "old.r01"), old_rar_volumes("noise", NOISE, 3), strict=True))
    files = samples["rar-in-volumes"] | old | {"backup.001": zipped(A), "backup.002": zipped(B)}
    files |= pieces("z.zip", zipped({"noise": NOISE})) | pieces("t.tar.gz", tarred({"noise": NOISE}, "gz"))
    inner = pieces("s.7z", seven_zipped({"noise": NOISE}))
    package, extracted = extracting(files | {"outer.zip": zipped(dict(reversed(inner.items())))})
    assert not warned(package, "extracted")
    programs = {path.rpartition("/")[2]: data for path, data in extracted.items() if path.startswith("set.part01")}
    assert {name: zlib.crc32(data) for name, data in programs.items()} == {
        "bsdcat_test": 0x35277473,
        "bsdtar_test": 0xE59665F8,
    }
    for first in ("old.rar", "z.zip.001", "t.tar.gz.001", "outer.zip-contents/s.7z.001"):
        assert extracted[f"{first}-contents/noise"] == NOISE
    assert (extracted["backup.001-contents/a.txt"], extracted["backup.002-contents/b.txt"]) == (b"first", b"second")


@pytest.mark.slow
def test_a_set_that_cannot_be_joined_is_kept_with_the_cause(extracting, samples, tmp_path):
    rars = {name: data for name, data in samples["rar-in-volumes"].items() if "03" not in name}
    cut = {name: data for name, data in pieces("c.7z", seven_zipped({"noise": NOISE})).items() if "003" not in name}
    package, extracted = extracting(rars | cut | split_zip(tmp_path / "zip"))
    assert extracted == {} and not warned(package, "damaged")
    assert warned(package, "set.part01.rar", "volume 3 is not") and warned(package, "set.part04.rar", "later volume")
    assert warned(package, "c.7z.001", "c.7z.003") and len(warned(package, "split zip")) == 3


@pytest.mark.slow
def test_a_volume_added_at_a_gate_completes_its_set(site, tmp_path):
    site.edit_workflow("  - sanitize-names", "  - extract-packages\n  - gate\n  - sanitize-names")
    first, second = old_rar_volumes("noise", NOISE, 2)
    package = site.ingest(make_tree(tmp_path / "d", {"old.rar": first}))
    assert warned(package, "volume 2")
    make_tree(Path(package["path"]), {"objects/old.r00": second})
    for _ in range(2):  # The gate may ask again about what was extracted.
        if site.status(package["id"])["state"] == "waiting":
            site.run("approve", package["id"])
            site.serve_until_idle()
    package = site.status(package["id"])
    assert objects(package)["old.rar-contents/noise"] == NOISE and not warned(package, "volume")


def test_rar_references_come_out_as_files(site, tmp_path):
    data = rar5(
        rar5_entry("a.txt", b"words"),
        rar5_entry("copy.txt", size=5, refers=(COPY, "a.txt")),
        rar5_entry("linked.txt", size=5, refers=(HARD_LINK, "a.txt")),
    )
    package = site.ingest(lone(tmp_path, "gift.rar", data))
    assert objects(package) == dict.fromkeys(("a.txt", "copy.txt", "linked.txt"), b"words")
    assert not warned(package, ".txt") + warned(package, "gift.rar")


STORED = zipped({"a.txt": "words"}, method=zipfile.ZIP_STORED)
THREE = tarred({"a": NOISE[:5000], "b": NOISE[:9000], "c": "c"})
DAMAGED = {
    "short.zip": (patched(zipped({"a.txt": "words"}), size=9), "'a.txt' gave 5 bytes instead of 9"),
    "short-bzip2.zip": (patched(zipped({"a.txt": "words"}, method=zipfile.ZIP_BZIP2), size=9), "a.txt"),
    "crc.rar": (rar5(rar5_entry("a.txt", b"words", crc=7)), "a.txt"),
    "crc-of-zero.rar": (rar5(rar5_entry("a.txt", b"words", crc=0)), "a.txt"),
    "short.rar": (rar5(rar5_entry("a.txt", size=5)), "a.txt"),
    "copy.rar": (rar5(rar5_entry("a", b"ab"), rar5_entry("b", size=5, refers=(COPY, "a"))), "'b' gave 2 bytes"),
    "cut.rar": (rar5(rar5_entry("a", b"a"))[:-8], "no end mark"),
    "zeroed.tar": (THREE[:4096] + bytes(4096) + THREE[8192:], "overwritten"),
}


@pytest.mark.parametrize("name", DAMAGED)
def test_an_entry_that_is_not_as_stated_is_named(tmp_path, name):
    data, says = DAMAGED[name]
    with pytest.raises(UnreadableContainer, match="damaged") as refusal:
        read(tmp_path, data, name)
    assert says in str(refusal.value)


def with_method(archive, method):
    """A 7z of one LZMA2 stream and a plain header, said to be packed by another method."""
    start = 32 + struct.unpack_from("<Q", archive, 12)[0]
    table = archive[start:].replace(b"\x21\x21\x01", bytes([0x21, method, 1]))
    fields = archive[12:28] + struct.pack("<I", zlib.crc32(table))
    return archive[:8] + struct.pack("<I", zlib.crc32(fields)) + fields + archive[32:start] + table


def test_a_sound_container_that_cannot_be_opened_is_not_called_damaged(tmp_path):
    import py7zr

    with py7zr.SevenZipFile(buffer := io.BytesIO(), "w", filters=[{"id": lzma.FILTER_LZMA2, "preset": 1}]) as archive:
        archive.set_encoded_header_mode(False)
        archive.writestr("words", "a.txt")
    causes = {
        rar5(rar5_entry("a", NOISE[:32], locked=True, packing=3 << 7)): "password",
        rar5(rar5_entry("a", NOISE[:32], packing=3 << 7 | 1)): "RAR 7",
        rar5(rar5_entry("a", NOISE[:32], packing=3 << 7 | 13 << 10)): "dictionary",
        patched(STORED, method=97): "WavPack",
        with_method(buffer.getvalue(), 0x7E): "the method 7e",
    }
    for data, cause in causes.items():
        with pytest.raises(UnreadableContainer, match=cause) as refusal:
            read(tmp_path, data)
        assert "damaged" not in str(refusal.value)


WITH_MORE = {
    "joined.zip": (zipped(B) + zipped(A), A, "does not list"),
    "tail.zip": (zipped(A) + b"a letter", A, "8 bytes after its end"),
    "emptied.zip": (patched(STORED, size=0, crc=0), {"a.txt": b""}, "5 bytes"),
    "tail.7z": (seven_zipped(A) + seven_zipped(B), A, "after its end"),
    "tail.rar": (rar5(rar5_entry("a.txt", b"first")) + b"a letter", A, "after its end"),
    "stream.rar": (rar5(rar5_entry("a.txt", b"first"), rar5_entry("STM", b"x", service=True)), A, "stream of 'a.txt'"),
    "joined.tar": (tarred(A) + tarred(B), A | B, "several tars"),
    "joined.tgz": (tarred(A, "gz") + tarred(B, "gz"), A | B, "several tars"),
    "tail.tar": (tarred(A) + b"a letter", A, "after its end"),
    "tail.tgz": (tarred(A, "gz") + b"a letter", A, "after its end"),
    "tail.tbz": (tarred(A, "bz2") + b"a letter" * 9, A, "after its end"),
    "tail.txz": (tarred(A, "xz") + b"a letter" * 9, A, "after its end"),
    "copy.rar": (rar5(rar5_entry("b", size=5, refers=(COPY, "gone"))), {}, "'b' as a copy of 'gone'"),
}


@pytest.mark.parametrize("name", WITH_MORE)
def test_what_a_container_holds_besides_its_entries_is_noticed(tmp_path, name):
    data, files, says = WITH_MORE[name]
    found, contents = read(tmp_path, data, name)
    assert found == files and says in contents.left_inside[0]


def test_padding_and_streamed_entries_are_not_taken_for_more(tmp_path):
    make_tree(tmp_path, {"in/noise": NOISE, "in/empty": ""})
    streamed = [[program("zip"), "-qr", *more, "-", "in"] for more in ([], ["-Z", "bzip2"])]
    made = [subprocess.run(command, cwd=tmp_path, check=True, capture_output=True).stdout for command in streamed]
    subprocess.run([program("zip"), "-qr", "-fz", "large.zip", "in"], cwd=tmp_path, check=True)
    files = {"in/noise": NOISE, "in/empty": b""}
    made += [(tmp_path / "large.zip").read_bytes(), *(tarred(files, method) for method in ("gz", "bz2", "xz"))]
    for data in made:
        found, contents = read(tmp_path, data + bytes(512))
        assert (found, contents.left_inside) == (files, [])


@pytest.mark.parametrize("files", [A | {"gift.zip": b"its namesake"}, bag_files(A)], ids=["folder", "bag"])
def test_a_deposit_that_holds_more_than_came_out_is_kept(site, tmp_path, files):
    data = zipped(B) + zipped(files)
    package = site.ingest(lone(tmp_path, "gift.zip", data))
    assert faults(package) == [] and warned(package, "gift.zip", "does not list", "kept")
    kept = payload(package).values()
    assert data in kept and b"first" in kept and (b"its namesake" in kept) == ("gift.zip" in files)


def test_a_comment_and_a_file_that_only_looks_like_a_system_file_are_not_lost(site, tmp_path):
    with zipfile.ZipFile(buffer := io.BytesIO(zipped(A | {"__MACOSX/._notes": "a letter"})), "a") as archive:
        archive.comment = b"From the vicar\0"
    package = site.ingest(lone(tmp_path, "gift.zip", buffer.getvalue()))
    assert objects(package) == A | {"._notes": b"a letter"}
    assert "From the vicar" in events(package, "unpacking")[0][2]


@pytest.mark.parametrize("options", [["--format=gnu", "-g", "snapshot"], ["--format=posix"]], ids=["gnu", "posix"])
def test_sparse_files_hard_links_and_incremental_folders_of_gnu_tar(tmp_path, options):
    folder = make_tree(tmp_path / "in", A)
    (folder / "again.txt").hardlink_to(folder / "a.txt")
    with (folder / "holes").open("wb") as stream:
        stream.seek(100_000)
        stream.write(b"x")
        stream.truncate(300_000)
    made = subprocess.run([program("tar"), "-cS", *options, "in"], cwd=tmp_path, check=True, capture_output=True)
    files, contents = read(tmp_path, made.stdout)
    assert files == {f"in/{path.name}": path.read_bytes() for path in folder.iterdir()} and not contents.left_inside


UTF8 = ("-input-charset", "utf-8")
DISC = {"Procès-verbal 1921 漢.txt": b"minutes", "sub/noise": NOISE, "sub/empty": b""}


def disc(tmp_path, *options):
    image, folder = tmp_path / "made.iso", make_tree(tmp_path / "cd", DISC)
    subprocess.run([program("genisoimage"), "-quiet", "-o", image, *options, folder], check=True)
    return image.read_bytes()


@pytest.mark.slow
def test_the_udf_side_of_a_disc_is_extracted(extracting, samples, tmp_path):
    both = disc(tmp_path, "-udf", *UTF8)
    only_udf = both[:32768] + both[both.index(b"\0BEA01") :][:6144] + both[32768 + 6144 :]
    package, extracted = extracting(samples["udf-disc"] | {"both.iso": both, "udf.iso": only_udf})
    assert len(extracted.pop("disc.iso-contents/minutes.txt")) == 28
    stub = [path for path in extracted if path.startswith("disc.iso")]
    assert len(stub) == 1 and extracted.pop(stub[0])
    assert extracted == {f"{image}.iso-contents/{name}": DISC[name] for image in ("both", "udf") for name in DISC}
    assert not warned(package, ".iso: ")


def test_what_a_disc_does_not_give_is_named(tmp_path):
    both = bytearray(disc(tmp_path, "-udf", *UTF8))
    both[both.index("漢".encode("utf-16-be") + b"\0.\0t")] ^= 1
    plain = disc(tmp_path, "-J", *UTF8)
    cases = {
        "UDF": bytes(both),
        "HFS": disc(tmp_path, "-hfs", "-input-charset", "iso8859-1"),
        "shorter": plain[:-2048],
        "after": plain + b"more",
    }
    for says, image in cases.items():
        files, contents = read(tmp_path, image)
        assert NOISE in files.values() and says in " ".join(contents.left_inside)
    with pytest.raises(UnreadableContainer, match="incomplete"):
        read(tmp_path, plain[: plain.index(NOISE) + 5000])


def test_a_damaged_rar_or_udf_gives_the_right_bytes_or_says_so(tmp_path, samples):
    chance = random.Random(2)
    rar = rar5(rar5_entry("a", b"words"), rar5_entry("b", size=5, refers=(COPY, "a")))
    image = samples["udf-disc"]["disc.iso"]
    descriptors = [place for place in range(32 * 2048, image.index(b"minutes.txt") + 20) if image[place]]
    for data, places in ((rar, range(8, len(rar))), (image, descriptors)):
        whole = read(tmp_path, data)[0]
        assert whole and all(whole.values())
        for place in chance.sample(places, 50):
            try:
                files, contents = read(tmp_path, data[:place] + bytes([data[place] ^ 0x11]) + data[place + 1 :])
            except (UnreadableContainer, Failure):
                continue
            assert files == whole or contents.left_inside


@pytest.mark.parametrize("layout", ["fragments", "embedded"])
def test_a_udf_file_in_fragments_with_a_hole_or_embedded_in_its_entry(tmp_path, layout):
    image = bytearray(disc(tmp_path, "-udf", *UTF8))
    size = struct.pack("<Q", len(NOISE))
    start = next(
        at for at in range(0, len(image), 2048) if image[at : at + 2] == b"\5\1" and size in image[at : at + 64]
    )
    first = struct.unpack_from("<I", image, start + 180)[0]
    fragments = struct.pack("<6I", 2048, first + 2, 2 << 30 | 4096, 0, 100, first)
    flags, extents, content = {
        "fragments": (0, fragments, NOISE[4096:6144] + bytes(4096) + NOISE[:100]),
        "embedded": (3, b"tiny", b"tiny"),
    }[layout]
    entry = image[start : start + 176] + extents
    entry[34] = entry[34] & ~7 | flags
    struct.pack_into("<Q", entry, 56, len(content))
    struct.pack_into("<I", entry, 172, len(extents))
    struct.pack_into("<HH", entry, 8, binascii.crc_hqx(entry[16:], 0), len(entry) - 16)
    entry[4] = (sum(entry[:16]) - entry[4]) % 256
    image[start : start + len(entry)] = entry
    files, contents = read(tmp_path, bytes(image))
    assert files["sub/noise"] == content and not contents.left_inside


@pytest.mark.parametrize("pack", [zipped, seven_zipped, lambda files: tarred(files, "gz")], ids=["zip", "7z", "tgz"])
def test_no_changed_byte_loses_an_entry_in_silence(tmp_path, pack):
    files = {"a.txt": b"first words", "sub/b.txt": b"second words"}
    data = pack(files)
    assert read(tmp_path, data, "x.tgz")[0] == files
    for place in range(8, len(data)):
        try:
            found, contents = read(tmp_path, data[:place] + bytes([data[place] ^ 0x21]) + data[place + 1 :], "x.tgz")
        except (UnreadableContainer, Failure):
            continue
        links = {member.name: member.target.encode() for member in contents.members if member.kind == "link"}
        assert found | links == files or contents.left_inside, place
