"""Containers as deposits, and inside them."""

import io
import os
import stat
import struct
import tarfile
import zipfile
import zlib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.errors import Failure
from pipeline.formats.containers.arranging import arrange
from pipeline.formats.containers.contents import ContainerMember
from pipeline.formats.containers.faults import UnreadableContainer
from pipeline.formats.containers.kinds import container_kind, looks_cut_short
from pipeline.settings.limits import LimitSettings
from tests.support.containers import lone, needs_libarchive, patched, read
from tests.support.deposits import (
    bag_files,
    inventory,
    md5,
    rarred,
    rebuilt,
    seven_zipped,
    tarred,
    tree_of,
    warned,
    zipped,
)
from tests.support.outputs import events, faults, objects
from tests.support.site import make_tree

FILES = {"letters/été.txt": "summer", "a.txt": "a", "Metadata/checksum.md5": f"{md5('a')}  a.txt\n"}
APPLE_DOUBLE = b"\0\5\x16\7" + bytes(20) + b"\0\1" + struct.pack(">III", 9, 38, 32) + bytes(32)
DOCX = zipped({"[Content_Types].xml": "<Types/>", "word/document.xml": "<document/>"})


def under(folder, files):
    return {f"{folder}/{name}": content for name, content in files.items()}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "pack", "wrapper", "files"),
    [
        ("gift.zip", zipped, "", FILES),
        ("gift.ZIP", zipped, "gift", bag_files({"a.txt": "a"})),
        ("gift", tarred, "./gift", FILES),
        ("gift.tar.gz", lambda files: tarred(files, "gz"), ".", bag_files({"a.txt": "a"})),
        ("gift.tar.bz2", lambda files: tarred(files, "bz2"), "", {"objects/a.txt": "only a reserved folder"}),
        ("gift.txz", lambda files: tarred(files, "xz"), "other", FILES | {"hollow": None}),
        ("gift.7z", seven_zipped, "gift", FILES),
    ],
)
def test_a_container_gives_the_same_as_its_contents(site, tmp_path, name, pack, wrapper, files):
    folder = make_tree(tmp_path / "gift", files)
    expected = site.ingest(folder)
    package = site.ingest(lone(tmp_path, name, pack(under(wrapper, files) if wrapper else files)))
    assert faults(package, folder) == []
    (repeat,) = warned(package, "already in the package", expected["id"])
    assert (package["name"], [text for text in package["warnings"] if text != repeat]) == ("gift", expected["warnings"])
    assert objects(package) == objects(expected)
    assert rebuilt(package) == tree_of(folder)
    assert sorted(events(package, "fixity check")) == sorted(events(expected, "fixity check"))
    assert f'container="{name}"' in events(package, "unpacking")[0][2]


@pytest.mark.slow
def test_containers_and_bags_in_every_receive_folder(site, tmp_path):
    site.edit_workflow("duration: 1m", "duration: 0", "standard.yml")
    damaged = bag_files({"a.txt": "a"}) | {"data/a.txt": "changed"}
    for folder in ("receiveUnattended", "receiveSIP", "receiveBAG"):
        site.drop(lone(tmp_path, f"{folder}-good.tgz", tarred(under("w", bag_files({"a.txt": "a"})), "gz")), folder)
        site.drop(lone(tmp_path, f"{folder}-bad.zip", zipped(damaged)), folder)
    site.drop(make_tree(tmp_path / "folder-bad", damaged), "receiveSIP")
    site.serve_until_idle()
    ended = {package["name"]: (package["error"] or {}).get("code", package["state"]) for package in site.status()}
    assert {name for name, end in ended.items() if end == "bag-invalid"} == {name for name in ended if "bad" in name}
    good = [ended[f"{folder}-good"] for folder in ("receiveUnattended", "receiveSIP", "receiveBAG")]
    assert (len(ended), good) == (7, ["completed", "waiting", "waiting"])


@pytest.mark.parametrize("name", ["report.docx", "report.zip", "drawing.procreate"])
def test_a_lone_document_that_is_a_zip_stays_whole(site, tmp_path, name):
    data = DOCX if name.startswith("report") else zipped({"Document.archive": "x"})
    assert objects(site.ingest(lone(tmp_path, name, data))) == {name: data}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "data", "says"),
    [
        ("half.zip", zipped(FILES)[:100], "incomplete"),
        ("page.zip", b"<html>404</html>", "does not start as one"),
        ("locked.7z", None, "password"),
    ],
    ids=["half", "page", "locked"],
)
def test_a_broken_deposit_fails_whole_and_a_good_copy_mends_it(site, tmp_path, name, data, says):
    data = data or seven_zipped(FILES, "word")
    package = site.ingest(lone(tmp_path, name, data))
    assert package["error"]["code"] == "container-unreadable"
    assert name in package["error"]["message"] and says in package["error"]["message"]
    assert Path(package["path"], name).read_bytes() == data
    Path(package["path"], name).write_bytes(zipped(FILES))
    site.run("retry", package["id"])
    site.serve_until_idle()
    assert objects(site.status(package["id"])) == {"a.txt": b"a", "letters/été.txt": b"summer"}


@pytest.mark.slow
def test_no_entry_lands_outside_or_replaces_another(take, tmp_path):
    outside = tmp_path / "outside"
    outside.mkdir()
    files = {
        "../../up.txt": "1",
        f"{outside}/absolute.txt": "2",
        "door": {"type": tarfile.SYMTYPE, "linkname": str(outside)},
        "door/through.txt": "3",
        "passwords": {"type": tarfile.LNKTYPE, "linkname": str(tmp_path / "secret")},
        "twice.txt": "4",
        "./twice.txt": "5",
        "again.txt": {"type": tarfile.LNKTYPE, "linkname": "twice.txt"},
        "pipe": {"type": tarfile.FIFOTYPE},
        ".muniment/journal.json": "6",
        "漢" * 100 + ".txt": "7",
    }
    (tmp_path / "secret").write_text("secret")
    package = take(lone(tmp_path, "d.tar", tarred(files)))
    assert faults(package) == []
    assert sorted(data for data in objects(package).values()) == [b"1", b"2", b"3", b"4", b"4", b"5", b"6", b"7"]
    assert not list(outside.iterdir()) and len(warned(package, "leads outside")) == 2
    assert warned(package, "more than one 'twice.txt'") and warned(package, "door is a link")
    assert not any(entry["original_path"].startswith(("/", "..")) for entry in inventory(package))


@pytest.mark.slow
def test_a_zip_from_macos_and_one_from_windows(take, tmp_path):
    fork = b"\0\5\x16\7" + bytes(20) + b"\0\1" + struct.pack(">III", 2, 38, 900) + bytes(900)
    mac = {"gift": None, "gift/e\u0301.txt".encode(): "a", "gift/font": "b", "__MACOSX": None, ".DS_Store": "x"}
    mac |= {"__MACOSX/._gift": APPLE_DOUBLE, "__MACOSX/gift/._a.txt": APPLE_DOUBLE, "__MACOSX/gift/._font": fork}
    package = take(lone(tmp_path, "mac.zip", zipped(mac)))
    assert objects(package) == {"é.txt": b"a", "font": b"b", "._font": fork}
    assert len([event for event in events(package, "deletion") if "macOS" in event[2]]) == 3
    windows = zipped({"Müller\\café.txt".encode("cp437"): "c", b"b.txt": "d"}, system=0)
    assert objects(take(lone(tmp_path, "windows.zip", windows))) == {"Müller/café.txt": b"c", "b.txt": b"d"}


def test_a_bag_tarred_on_a_mac_is_valid(site, tmp_path):
    attributes = {"pax_headers": {"LIBARCHIVE.xattr.com.apple.provenance": "AQ"}}
    files = under("bag", bag_files({"a.txt": ""}))
    del files["bag/data/a.txt"]
    files |= {"bag/data/._a.txt": APPLE_DOUBLE, "bag/data/a.txt": attributes}
    assert objects(site.ingest(lone(tmp_path, "bag.tar", tarred(files)))) == {"a.txt": b""}


@pytest.mark.slow
@pytest.mark.parametrize("workflow", ["standard"])
def test_packages_are_extracted_and_kept(take, tmp_path):
    with needs_libarchive().file_writer(str(tmp_path / "disc.iso"), "iso9660") as image:
        image.add_file_from_memory("Disc/long name é.txt", 3, b"iso")
    inner = zipped({"café/a.txt".encode("cp437"): "zip", "Thumbs.db": "x", "report.docx": DOCX}, system=0)
    files = {
        "outer.zip": zipped({"révisé.zip": inner, "__MACOSX/._révisé.zip": APPLE_DOUBLE}),
        "outer.zip-contents": "in the way",
        "no-extension": tarred({"t.txt": "tar"}, "xz"),
        "s.7z": seven_zipped({"s.txt": "7z"}),
        "r.rar": rarred({"sub/r.txt": "rar"}),
        "disc.iso": (tmp_path / "disc.iso").read_bytes(),
        "locked.7z": seven_zipped({"s.txt": "locked"}, "word"),
        "cut.tar": tarred({"first.txt": "1", "second.txt": "2"})[:1024],
    }
    deposit = make_tree(tmp_path / "d", files)
    package = take(deposit)
    assert faults(package, deposit) == [] and rebuilt(package) == tree_of(deposit)
    extracted = {path: data for path, data in rebuilt(package, "extracted").items() if data}
    assert extracted == under(
        "objects",
        {
            "outer-1.zip-contents/révisé.zip": inner,
            "outer-1.zip-contents/révisé.zip-contents/café/a.txt": b"zip",
            "outer-1.zip-contents/révisé.zip-contents/report.docx": DOCX,
            "no-extension-contents/t.txt": b"tar",
            "s.7z-contents/s.txt": b"7z",
            "r.rar-contents/sub/r.txt": b"rar",
            "disc.iso-contents/Disc/long name é.txt": b"iso",
        },
    )
    assert len(events(package, "unpacking")) == len(extracted)
    by_name = {entry["path"].rpartition("/")[2]: entry for entry in inventory(package)}
    assert by_name["a.txt"]["source_id"] == by_name["révisé.zip"]["id"] and by_name["a.txt"]["puid"]
    assert warned(package, "locked.7z", "password") and warned(package, "cut.tar", "incomplete")


@pytest.mark.slow
def test_a_package_added_at_a_gate_is_extracted_and_the_others_only_once(site, tmp_path):
    site.edit_workflow("duration: 1m", "duration: 0", "standard.yml")
    package = site.ingest(make_tree(tmp_path / "d", {"a.zip": zipped({"a.txt": "a"})}), "--workflow", "standard")
    for gate in ("appraise-for-submission", "appraise-for-preservation", "approve-normalization"):
        waiting = site.status(package["id"])
        assert waiting["step"] == gate
        if gate == "appraise-for-preservation":
            make_tree(Path(waiting["path"]), {"objects/b.zip": zipped({"b.txt": "b"})})
        site.run("approve", package["id"])
        site.serve_until_idle()
    kept = objects(site.status(package["id"]))
    assert sorted(kept) == ["a.zip", "a.zip-contents/a.txt", "b.zip", "b.zip-contents/b.txt"]


def test_zips_of_every_compression_method(tmp_path):
    import inflate64

    needs_libarchive()
    text = b"so many words " * 9000
    deflater = inflate64.Deflater()
    stored = zipped({"a": deflater.deflate(text) + deflater.flush()}, method=zipfile.ZIP_STORED)
    from_windows = patched(stored, method=9, crc=zlib.crc32(text), size=len(text))
    for data in (from_windows, *(zipped({"a": text}, method=m) for m in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA))):
        assert read(tmp_path, data)[0] == {"a": text}
        with pytest.raises(UnreadableContainer, match="damaged"):
            read(tmp_path, patched(data, crc=1))
    with pytest.raises(UnreadableContainer, match="password"):
        read(tmp_path, patched(stored, flags=1))


def test_names_of_another_script_are_a_warning_until_their_encoding_is_set(tmp_path):
    data = zipped({"письмо.txt".encode("cp866"): "a"}, system=0)
    assert "name_encoding" in read(tmp_path, data)[1].warnings[0]
    files, contents = read(tmp_path, data, name_encoding="cp866")
    assert (list(files), contents.warnings) == (["письмо.txt"], [])


def test_a_zip_keeps_its_dates_and_its_links_are_not_made(tmp_path):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        dated, link = zipfile.ZipInfo("dated"), zipfile.ZipInfo("link")
        dated.extra, link.external_attr = struct.pack("<HHBI", 0x5455, 5, 1, 10**9), (stat.S_IFLNK | 0o777) << 16
        archive.writestr(dated, "x")
        archive.writestr(link, "../elsewhere")
    dated, link = read(tmp_path, buffer.getvalue())[1].members
    assert dated.data.stat().st_mtime == 10**9
    assert (link.kind, link.target, link.data) == ("link", "../elsewhere", None)


PACKERS = {"zip": zipped, "tar": tarred, "tgz": lambda files: tarred(files, "gz"), "7z": seven_zipped}


@pytest.mark.parametrize("kind", PACKERS)
def test_a_container_cut_anywhere_is_refused_or_gives_everything(tmp_path, kind):
    files = {f"{number}.txt": os.urandom(300) for number in range(3)}
    whole = PACKERS[kind](files)
    assert not looks_cut_short(make_tree(tmp_path, {"whole": whole}) / "whole")
    assert read(tmp_path, whole, f"x.{kind}")[0] == files
    for length in (*range(600, min(len(whole), 3600), 97), 1024, len(whole) - 1):
        try:
            assert read(tmp_path, whole[:length], f"x.{kind}")[0] == files
        except UnreadableContainer:
            assert kind in ("tgz", "tar") or looks_cut_short(tmp_path / f"x.{kind}")


@pytest.mark.slow
@settings(max_examples=150)
@given(st.sampled_from(list(PACKERS)), st.lists(st.tuples(st.floats(0, 0.999), st.integers(0, 255)), max_size=3))
def test_damage_never_crashes_a_reader(tmp_path_factory, kind, changes):
    folder = tmp_path_factory.getbasetemp() / "damage"
    data = bytearray(PACKERS[kind]({"a/b.txt": "text", "c": "more"}))
    for where, byte in changes:
        data[int(where * min(len(data), 2048))] = byte
    if container_kind(make_tree(folder, {"x": bytes(data)}) / "x", "x"):
        try:
            files, _ = read(folder, bytes(data))
        except (UnreadableContainer, Failure):
            assert changes
        else:
            assert changes or files == {"a/b.txt": b"text", "c": b"more"}
    else:
        assert changes


PARTS = st.sampled_from(["", ".", "..", "a", "A", "a-1", ".muniment", "\0", "é" * 200, "\ud800"])


@given(st.lists(st.tuples(st.lists(PARTS, max_size=4), st.sampled_from(["file", "folder", "link"]))), st.booleans())
def test_every_entry_gets_a_path_of_its_own_inside(entries, unwrap):
    members = [ContainerMember("/".join(parts), kind, None) for parts, kind in entries]
    placed = arrange(members, LimitSettings(), unwrap=unwrap).placed
    kinds = {item.path: item.member.kind for item in placed}
    assert len(kinds) == len(placed) and ".muniment" not in kinds
    assert {member for member in members if member.kind != "folder"} <= {item.member for item in placed}
    for path in kinds:
        assert all(part not in ("", ".", "..") and len(os.fsencode(part)) <= 255 for part in path.split("/"))
        assert "\0" not in path and kinds.get(path.rpartition("/")[0], "folder") == "folder"
