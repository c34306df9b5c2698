"""Ordinary deposits that broke other ingest systems: names, bags, checksum lists and contents."""

import hashlib
import os
import unicodedata
import zipfile

import pytest
from lxml import etree

from tests.support.deposits import make_bag, md5, rebuilt, tree_of, warned, zipped
from tests.support.outputs import events, faults, mets, objects, payload
from tests.support.site import make_tree

pytestmark = pytest.mark.slow

NFD_CAFE = unicodedata.normalize("NFD", "café")
PIXEL = bytes.fromhex("424d1e000000000000001a0000000c00000001000100010018000000ff00")  # A BMP.


def assert_kept(package, deposit):
    assert faults(package, deposit) == []
    assert rebuilt(package) == tree_of(deposit)


def test_awkward_names_are_kept(take, workflow, tmp_path):
    names = [b"caf\xe9.txt", "x:1", "x?1", "A.txt", "a.txt", "漢" * 73 + ".txt", "new\nline", "bell\a", "-dash"]
    names += ["space ", "dot.", "&<>\"'.txt", "🙂.txt", "é", unicodedata.normalize("NFD", "é"), "CON", "b\\c"]
    files = {name: f"text {number}" for number, name in enumerate(names)} | {"i" * 246 + ".bmp": PIXEL}
    deposit = make_tree(tmp_path / "names", files)
    package = take(deposit)
    assert_kept(package, deposit)
    made = [path.rpartition("/")[2] for path in objects(package)]
    assert {"café.txt", "漢" * 73 + ".txt", "i" * 246 + ".bmp", "🙂.txt"} <= set(made)
    assert len({unicodedata.normalize("NFC", name).casefold() for name in made}) == len(made)
    made += [name for _, _, names in os.walk(package["dip"] or tmp_path / "none") for name in names]
    assert all(len(name.encode()) <= 255 for name in made)
    extensions = {os.path.splitext(name)[1] for name in made if "iii" in name}
    assert extensions == ({".bmp", ".tif", ".jpg"} if workflow == "standard" else {".bmp"})
    etree.fromstring(zipfile.ZipFile(package["seda"][0]).read("manifest.xml"))


def test_a_name_in_a_zip_that_is_not_utf8(take, tmp_path):
    package = take(make_tree(tmp_path, {"d.zip": zipped({b"caf\xe9.txt": "coffee"})}) / "d.zip")
    assert faults(package) == []
    assert objects(package)["café.txt"] == b"coffee"
    assert rebuilt(package) == {os.fsdecode(b"caf\xe9.txt"): b"coffee"}


def test_a_bag_is_accepted_however_its_manifest_spells_a_name(take, tmp_path):
    listed = {
        "café 1": f"{NFD_CAFE} 1",
        f"{NFD_CAFE} 2": "café 2",
        "a.txt ": "a.txt ",
        "Icon\r": "Icon%0D",
        "100%.txt": "100%25.txt",
        "50%.txt": "50%.txt",
        "f%0A1.txt": "f%0A1.txt",
        "g%0A2.txt": "g%250A2.txt",
        "._a.txt": "._a.txt",
        ".DS_Store": ".DS_Store",
        "sub/Thumbs.db": None,
    }
    info = "Contact-Name: First Office\nContact-Name: Second Office\n"
    bag = make_bag(tmp_path / "bag", {name: f"text {n}" for n, name in enumerate(listed)}, listed, info)
    package = take(bag)
    assert faults(package, bag) == []
    verified = [event for event in events(package, "fixity check") if "bag manifest" in event[2]]
    assert len(verified) == len(listed) - 1
    assert len([event for event in events(package, "deletion") if "operating system" in event[2]]) == 3
    assert set(tree_of(bag)) - set(rebuilt(package)) == {"data/Icon\r", "data/.DS_Store", "data/sub/Thumbs.db"}
    assert warned(package, "Thumbs.db", "no manifest")
    assert [name.text for name in mets(package).iter("{*}Contact-Name")] == ["First Office", "Second Office"]


def test_every_id_resolves_for_a_bag_without_bag_info(take, tmp_path):
    root = mets(take(make_bag(tmp_path / "bag", {"a.txt": "a"})))
    named = {name for key in ("ADMID", "DMDID", "FILEID") for ids in root.xpath(f"//@{key}") for name in ids.split()}
    assert named and named <= set(root.xpath("//@ID"))


def test_an_unlisted_file_fails_a_bag_and_its_metadata_is_judged_at_once(take, tmp_path):
    files = {"a.txt": "a", "extra.txt": "b", "metadata/rights.csv": "file,basis\ndata/a.txt,whim\n"}
    error = take(make_bag(tmp_path / "bag", files, {"extra.txt": None}))["error"]
    assert error["code"] == "bag-invalid"
    assert "data/extra.txt" in error["message"] and "data/metadata/rights.csv, row 2" in error["message"]


def test_checksum_lists_from_any_system_and_any_folder(take, tmp_path):
    def line(algorithm, form):
        digest = hashlib.new(algorithm, b"same").hexdigest()
        return "".join(form.format(digest=digest, upper=digest.upper(), name=name) for name in ("a.txt", "b.txt"))

    files = {"objects/sub/a.txt": "same", "objects/sub/b.txt": "same", "objects/unlisted.txt": "other"} | {
        "metadata/checksum.md5": line("md5", "MD5 (sub/{name}) = {digest}\n\n"),
        "metadata/checksum.sha1": line("sha1", "{upper} *objects\\sub\\{name}\r\n").encode("utf-16"),
        "metadata/Checksum.SHA256": line("sha256", "{digest}  ../objects/sub/{name}\r\n").encode("utf-8-sig"),
        "metadata/checksum.sha512": line("sha512", "SHA512   {upper}   C:\\Users\\me\\gift\\objects\\sub\\{name}\r\n"),
    }
    package = take(make_tree(tmp_path / "gift", files))
    checked = [
        (name, outcome) for name, outcome, text in events(package, "fixity check") if "checksum." in text.lower()
    ]
    assert sorted(checked) == [("objects/sub/a.txt", "Pass")] * 4 + [("objects/sub/b.txt", "Pass")] * 4
    assert [warning.partition(":")[0] for warning in warned(package, "no supplied checksum")] == [
        "objects/unlisted.txt"
    ]


def test_a_list_written_from_the_root_is_not_taken_for_one_from_objects(take, tmp_path):
    listing = f"{md5('outer')}  objects/a.txt\n{md5('inner')}  objects/objects/a.txt\n"
    files = {"objects/a.txt": "outer", "objects/objects/a.txt": "inner", "metadata/checksum.md5": listing}
    assert take(make_tree(tmp_path / "d", files))["state"] == "completed"


def test_every_problem_of_the_list_and_the_metadata_is_in_one_report(take, tmp_path):
    files = {
        "a.txt": "a",
        "metadata/checksum.md5": f"{md5('a')}  a.txt\n{md5('b')}  absent.txt\nnonsense\n",
        "metadata/metadata.json": "[{",
        "metadata/dublincore.xml": "<dc>",
    }
    error = take(make_tree(tmp_path / "d", files))["error"]
    assert error["code"] == "checksum-mismatch"
    for words in ("absent.txt", "checksum.md5, line 3", "metadata.json, line 1", "dublincore.xml, line 1"):
        assert words in error["message"]


def test_empty_things_links_and_pipes(take, tmp_path):
    (tmp_path / "secret").write_text("not for the archive")
    deposit = make_tree(tmp_path / "d", {"empty.txt": "", "hollow/inner": None, "beside/a.txt": "a"})
    targets = {"dangling": "nowhere", "to-folder": "beside", "outside": str(tmp_path / "secret")}
    for name, target in targets.items():
        (deposit / name).symlink_to(target)
    os.mkfifo(deposit / "pipe")
    package = take(deposit)
    assert_kept(package, deposit)
    assert warned(package, "empty.txt", "0 bytes") and warned(package, "pipe is a pipe")
    assert all(warned(package, f"{name} is a link to {target}") for name, target in targets.items())
    assert b"not for the archive" not in payload(package).values()


@pytest.mark.parametrize("files", [{}, {"objects/hollow": None, ".DS_Store": "x"}])
def test_a_deposit_with_no_file_fails(take, tmp_path, files):
    assert take(make_tree(tmp_path / "d", files))["error"]["code"] == "empty-deposit"


def test_reserved_folders_match_in_any_letter_case(take, tmp_path):
    files = {"OBJECTS/a.txt": "a", "Logs/x.log": "x", "MetaData/SubmissionDocumentation/deed.txt": "deed"}
    package = take(deposit := make_tree(tmp_path / "d", files))
    assert_kept(package, deposit)
    assert objects(package)["a.txt"] == b"a" and payload(package)["logs/x.log"] == b"x"
    (deed,) = mets(package).iterfind(".//{*}fileGrp[@USE='submissionDocumentation']/{*}file")
    assert "deed.txt" in etree.tostring(deed, encoding="unicode")


def test_a_deep_tree_and_many_small_files(take, tmp_path):
    files = {"d/" * 200 + "deep.txt": "deep"} | {f"many/{number}.txt": "x" for number in range(1500)}
    deposit = make_tree(tmp_path / "d", files)
    assert_kept(take(deposit), deposit)


def test_the_real_samples_that_are_zips(take, transfers):
    for name in ("1000", "ZippedBag"):
        package = take(transfers / f"{name}.zip")
        assert faults(package, transfers / f"{name}.zip") == []
        assert package["name"] == name
