"""One parser reads the manifests of deposited bags and of AIPs: it takes every sound bag, and misses no damage."""

import random
import shutil
import tarfile
from pathlib import Path

import bagit
import pytest

from pipeline.base.names import safe_name
from pipeline.formats.stored_zip import member_of
from pipeline.storage.aip.reading import MANIFEST, TAG_MANIFEST, DamagedAip, open_aip
from pipeline.storage.aip.writing import bag_members, write_aip
from tests.support.bags import write_bag
from tests.support.needs import shared
from tests.support.site import make_tree

PAYLOAD = {"a.txt": b"a", "two  spaces/é.txt": b"b", "ends in a space ": b"c", "*star": b"d"}
ESCAPED = {"100%": b"a", "100%25": b"b", "line\nbreak\r": b"c"}


def without_line_ends(path):
    return path.replace("\n", "%0A").replace("\r", "%0D")


SPELLINGS = {
    "one space": (PAYLOAD, lambda digest, path: f"{digest} {path}\n"),
    "tabs": (PAYLOAD, lambda digest, path: f"{digest}\t\t{path}\n"),
    "star": (PAYLOAD, lambda digest, path: f"{digest} *{path}\n"),
    "dot": (PAYLOAD, lambda digest, path: f"{digest}  ./{path}\n"),
    "upper case": (PAYLOAD, lambda digest, path: f"{digest.upper()}  {path}\n"),
    "CRLF": (PAYLOAD, lambda digest, path: f"{digest}  {path}\r\n\r\n"),
    "CR": (PAYLOAD, lambda digest, path: f"{digest}  {path}\r"),
    "BagIt 1.0": (ESCAPED, lambda digest, path: f"{digest}  {without_line_ends(path.replace('%', '%25'))}\n"),
    "bagit-python": (ESCAPED, lambda digest, path: f"{digest}  {without_line_ends(path)}\n"),
    "no escapes": ({"a%0Ab": b"a", "100%25": b"b"}, lambda digest, path: f"{digest}  {path}\n"),
}


def faults_of(path):
    try:
        with open_aip(path) as aip:
            aip.validate()
    except DamagedAip as damage:
        return list(damage.args)
    return []


def zipped(bag):
    return Path(shutil.make_archive(str(bag), "zip", bag.parent, bag.name))


def own_aip(tmp_path, payload, top=None):
    sources = make_tree(tmp_path / "sources", payload)
    members = bag_members([member_of(name, sources / name) for name in payload], "id", tmp_path)
    assert write_aip(tmp_path / "aip", top, members, None) == []
    return tmp_path / "aip"


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_sound_foreign_bag_is_no_damaged_aip_until_a_file_changes(tmp_path, spelling):
    payload, line = SPELLINGS[spelling]
    bag = write_bag(tmp_path / "bag", payload, line)
    assert faults_of(bag) == faults_of(zipped(bag)) == []

    name = f"data/{next(iter(payload))}"
    (bag / name).write_bytes(b"other")
    assert faults_of(bag) == faults_of(zipped(bag)) == [f"{name}: is damaged."]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_same_bag_is_valid_as_a_deposit(site, tmp_path, spelling):
    (site.root / "workflows/unattended.yml").write_text("name: unattended\nsteps: [verify-bag]")
    package = site.ingest(write_bag(tmp_path / "bag", *SPELLINGS[spelling]))
    assert package["state"] == "completed", package["error"]
    assert (Path(package["path"]) / "metadata" / MANIFEST).exists()


def test_every_manifest_that_bagit_python_writes_is_checked(tmp_path):
    bag = make_tree(tmp_path / "bag", {"a.txt": "a", "100%.txt": "b", "line\nbreak.txt": "c"})
    bagit.make_bag(str(bag), checksums=["sha256", "sha512"])
    assert faults_of(bag) == []

    second = bag / "tagmanifest-sha512.txt"
    second.write_text(second.read_text().replace("bagit.txt", "data/a.txt"))
    assert faults_of(bag) == ["data/a.txt: is damaged."]


@pytest.mark.parametrize("algorithm", ["sha256", "sha512"])
def test_a_bag_with_a_tag_manifest_in_md5_as_older_archivematica_wrote_is_sound(tmp_path, algorithm):
    assert faults_of(write_bag(tmp_path / "bag", PAYLOAD, algorithm=algorithm, tag_algorithm="md5")) == []


def test_a_real_archivematica_aip_is_sound(tmp_path):
    with tarfile.open(shared("samples/archivematica-aips.tar.gz")) as archive:
        archive.extractall(tmp_path, **({"filter": "tar"} if hasattr(tarfile, "tar_filter") else {}))
    (declaration,) = tmp_path.glob("*/aips/1.12/*/bagit.txt")
    assert faults_of(declaration.parent) == []


@pytest.mark.parametrize("top", [None, "top"])
def test_every_name_that_we_store_reads_back(tmp_path, top):
    chance = random.Random(14)
    pieces = [*"a. #-*%\\\t\xa0\x85\u2028\u3000\ufeffée\u0301字😀", "  ", "%25"]
    drawn = {"".join(chance.choices(pieces, k=chance.randrange(1, 6))) for _ in range(200)}
    # A workflow without sanitize-names stores any name that has no line end and no percent sign.
    names = {safe_name(name) for name in drawn} | {name for name in drawn if "%" not in name and name.strip(".")}
    aip = own_aip(tmp_path, {name: name.encode() for name in names}, top)

    assert faults_of(aip) == []
    with open_aip(aip) as opened:
        assert set(opened.manifest()) == {f"data/{name}" for name in names}


@pytest.mark.slow
def test_any_flipped_bit_in_the_tag_manifest_is_found_though_nothing_lists_that(tmp_path):
    aip = own_aip(tmp_path, {"a.txt": "a"})
    good, missed = (aip / TAG_MANIFEST).read_bytes(), []
    for bit in range(8 * len(good)):
        harmed = bytearray(good)
        harmed[bit // 8] ^= 1 << bit % 8
        (aip / TAG_MANIFEST).write_bytes(harmed)
        if not faults_of(aip):
            missed.append(bytes(harmed))
    assert missed == []


def append(file, text):
    file.write_text(file.read_text() + text)


HARMS = {
    "data/a.txt: is missing.": lambda aip: (aip / "data/a.txt").rename(aip / "data/A.txt"),
    "data/new: is in no manifest.": lambda aip: (aip / "data/new").touch(),
    "manifest-md5.txt: is in no manifest.": lambda aip: (aip / "manifest-md5.txt").touch(),
    "tagmanifest-md5.txt: is damaged.": lambda aip: (aip / "tagmanifest-md5.txt").touch(),
    f"{MANIFEST}: is missing.": lambda aip: (aip / MANIFEST).unlink(),
    f"{MANIFEST}: is damaged.": lambda aip: append(aip / MANIFEST, "\n"),
    f"{TAG_MANIFEST}, line 4: is not a checksum followed by a path.": lambda aip: append(aip / TAG_MANIFEST, "\0\0"),
    f"{TAG_MANIFEST}: is damaged.": lambda aip: append(aip / TAG_MANIFEST, f"{'0' * 64}  bagit.txt\n"),
}


@pytest.mark.parametrize("fault", HARMS)
def test_damage_is_named(tmp_path, fault):
    aip = own_aip(tmp_path, {"a.txt": "a"})
    HARMS[fault](aip)
    assert fault in faults_of(aip) and fault in faults_of(zipped(aip))


def test_an_aip_that_has_lost_its_tag_manifest_is_damaged(tmp_path):
    aip = own_aip(tmp_path, {"a.txt": "a"})
    (aip / TAG_MANIFEST).unlink()
    assert faults_of(aip) == faults_of(zipped(aip)) == [f"{TAG_MANIFEST}: is missing."]
