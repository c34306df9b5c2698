"""Each limit gives a clear refusal in a process whose memory, processor time and file size are capped."""

import bz2
import json
import resource
import struct
import subprocess
import tarfile
import zipfile
import zlib
from pathlib import Path

import pytest

from tests.support.deposits import bag_files, seven_zipped, tarred, tree_of, zipped
from tests.support.site import COMMAND, make_tree

pytestmark = pytest.mark.slow

CAPS = {resource.RLIMIT_DATA: 700 << 20, resource.RLIMIT_CPU: 20, resource.RLIMIT_FSIZE: 64 << 20}


def capped(site, *arguments):
    def cap():
        for what, most in CAPS.items():
            resource.setrlimit(what, (most, most))

    return subprocess.run([*COMMAND, "--site", site.root, *arguments], capture_output=True, text=True, preexec_fn=cap)


def refusal(site, deposit, *arguments):
    done = capped(site, "ingest", deposit, "--json", "--approve-all", *arguments)
    assert done.returncode == 1 and "Traceback" not in done.stderr, done.stderr
    return json.loads(done.stdout)


def overlapping_zip(entries, mebibytes):
    """Every entry points at the same deflated zeros."""
    compressor = zlib.compressobj(wbits=-15)
    block = compressor.compress(bytes(1 << 20)) + compressor.flush(zlib.Z_FULL_FLUSH)
    data = block * mebibytes + compressor.flush()
    shared = struct.pack("<HHHHHIIIHH", 20, 0, zipfile.ZIP_DEFLATED, 0, 33, 0, len(data), mebibytes << 20, 1, 0)
    local = b"PK\3\4" + shared + b"a" + data
    directory = (b"PK\1\2\x14\3" + shared + bytes(14) + b"a") * entries
    return local + directory + b"PK\5\6" + struct.pack("<IHHIIH", 0, entries, entries, len(directory), len(local), 0)


def tar_of_zeros(gigabytes, kind=tarfile.REGTYPE):
    entry = tarfile.TarInfo("zeros")
    entry.size, entry.type = gigabytes * 10**9, kind
    return bz2.compress(entry.tobuf(tarfile.GNU_FORMAT)) + bz2.compress(bytes(10**7)) * 100 * gigabytes


def nested(levels):
    return zipped({"in.zip": nested(levels - 1)}) if levels > 1 else zipped({"a.txt": "a"})


CONTAINERS = {
    "a zip bomb": (lambda: overlapping_zip(1000, 1000), {}, "unpacked_ratio"),
    "petabytes": (lambda: overlapping_zip(60_000, 4000), {}, "unpacked_size"),
    "a tar bomb": (lambda: tar_of_zeros(50), {}, "unpacked_ratio"),
    "a 7z": (lambda: seven_zipped({"a": bytes(200_000)}), {"unpacked_size": "100kB"}, "unpacked_size"),
    "many entries": (lambda: overlapping_zip(60_000, 0), {"files": 50_000}, "files"),
    "implied folders": (lambda: tarred({f"{n}/a/b/c": "" for n in range(30)}), {"files": 100}, "files"),
    "a deep entry": (lambda: zipped({"d/" * 30_000 + "a": "a"}), {}, "depth"),
}


@pytest.mark.parametrize("case", CONTAINERS)
def test_a_container_past_a_limit_is_refused_whole(site, tmp_path, case):
    make, limits, setting = CONTAINERS[case]
    site.configure(limits=limits)
    data = make()
    package = refusal(site, make_tree(tmp_path, {"bomb": data}) / "bomb")
    assert package["error"]["code"] == "limit-exceeded" and f"limits.{setting}," in package["error"]["message"]
    held = tree_of(package["path"])
    assert held["bomb"] == data and sum(len(content or "") for content in held.values()) < len(data) + 10_000


def test_a_tar_header_of_gigabytes_is_not_read(site, tmp_path):
    deposit = make_tree(tmp_path, {"d.tbz": tar_of_zeros(5, tarfile.XHDTYPE)}) / "d.tbz"
    assert refusal(site, deposit)["error"]["code"] == "container-unreadable"


@pytest.mark.parametrize(
    ("data", "limits", "setting"),
    [
        (nested(11), {}, "nesting"),
        (
            zipped({f"{n}.zip": zipped({"a": bytes(40_000)}) for n in range(5)}),
            {"unpacked_size": "99kB"},
            "unpacked_size",
        ),
    ],
    ids=["nesting", "sum of the inner ones"],
)
def test_containers_inside_containers(site, tmp_path, data, limits, setting):
    site.configure(limits=limits)
    package = refusal(site, make_tree(tmp_path / "d", {"a.zip": data}), "--workflow", "standard")
    assert package["step"] == "extract-packages" and f"limits.{setting}," in package["error"]["message"]
    assert tree_of(Path(package["path"], "objects")) == {"a.zip": data}
    assert not any(tree_of(Path(package["path"], ".muniment/scratch")).values())


@pytest.mark.parametrize(
    ("files", "limits", "says"),
    [
        ({f"{number}.txt": "x" for number in range(101)}, {"files": 100}, "limits.files, which is 100"),
        ({"d/" * 251 + "a.txt": "a"}, {}, "limits.depth, which is 250"),
        ({(b"\xe9" * 100 + b"/") * 18 + b"a.txt": "a"}, {}, "over 3,500 bytes"),
    ],
    ids=["files", "depth", "length"],
)
def test_a_folder_past_a_limit_is_neither_copied_nor_changed(site, tmp_path, files, limits, says):
    site.configure(limits=limits)
    deposit = make_tree(tmp_path / "d", files)
    done = capped(site, "ingest", deposit)
    assert done.returncode == 1 and says in done.stdout + done.stderr
    assert site.status() == []
    foretold = site.run("check", deposit, "--json")
    assert foretold.status == 1 and says in foretold.json["error"]["message"]


def test_a_drop_past_a_limit_fails_whole_and_passes_once_that_is_raised(site, tmp_path):
    site.configure(limits={"files": 3})
    deposit = make_tree(tmp_path / "d", {f"{number}.txt": "x" for number in range(4)})
    site.drop(deposit)
    site.serve_until_idle()
    (package,) = site.status()
    assert package["error"]["code"] == "limit-exceeded" and tree_of(deposit).items() <= tree_of(package["path"]).items()
    site.configure(limits={"files": 4})
    site.run("retry", package["id"])
    site.serve_until_idle()
    assert site.status(package["id"])["state"] == "completed"


@pytest.mark.parametrize(
    "files",
    [
        {"a.txt": "a", "metadata/metadata.csv": "x" * 20_000},
        {"a.txt": "a", "metadata/checksum.md5": "x" * 20_000},
        bag_files({"a.txt": "a"}, info="Note: " + "x" * 20_000),
    ],
    ids=["metadata", "checksums", "bag-info"],
)
def test_a_metadata_file_past_the_limit_is_not_read(site, tmp_path, files):
    site.configure(limits={"metadata_size": "1kB"})
    assert "limits.metadata_size" in refusal(site, make_tree(tmp_path / "d", files))["error"]["message"]


def test_entities_and_aliases_do_not_expand(site, tmp_path):
    entities = "".join(f'<!ENTITY e{n} "{f"&e{n - 1};" * 10 if n else "ha"}">' for n in range(12))
    xml = f'<!DOCTYPE workflow [{entities}]>\n<workflow name="&e11;"/>'
    aliases = "a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 10}]\n" for n in range(1, 12))
    deposit = make_tree(tmp_path / "d", {"a.txt": "a", "metadata/dublincore.xml": xml})
    assert refusal(site, deposit)["error"]["code"] == "metadata-invalid"
    make_tree(site.root, {"workflows/x.xml": xml, "workflows/y.yml": aliases})
    done = capped(site, "ingest", deposit)
    assert done.returncode == 2 and "x.xml:" in done.stderr and "y.yml:" in done.stderr
    make_tree(site.root, {"etc/muniment.yml": aliases})
    done = capped(site, "status")
    assert done.returncode == 2 and "muniment.yml:" in done.stderr and "aliases" in done.stderr
