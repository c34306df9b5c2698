import zipfile
from pathlib import Path

import pytest

from tests.integrations.vitam.conftest import retried
from tests.support.outputs import faults, seda_faults
from tests.support.site import make_tree

FILES = {f"{a}/{b}/{n}.txt": f"{a} {b} {n}\n" * 2000 for a in "xy" for b in "pq" for n in range(3)}
FOLDERS = ("", "/x", "/y", "/x/p", "/x/q", "/y/p", "/y/q", "/z")
TREE = {f"many/{name}": text.encode() for name, text in FILES.items()} | {f"many{name}": None for name in FOLDERS}


def deposit(tmp_path, more=()):
    return make_tree(tmp_path / "many", FILES | {"z": None} | dict(more))


def objects_in(sip):
    return len(zipfile.ZipFile(sip).namelist()) - 1


@pytest.mark.slow
def test_parts_make_one_tree(site, vitam, tmp_path):
    site.configure(seda={"max_objects": 5})
    package = site.ingest(source := deposit(tmp_path))
    sips = [operation.sip for operation in vitam.operations.values()]
    assert faults(package, source) == seda_faults(sips, source) == []
    assert ([objects_in(sip) for sip in sips], vitam.verdicts()) == ([5, 5, 2], ["OK"] * 3)
    assert vitam.archive.tree() == TREE


def test_no_sip_is_over_the_size_but_that_of_one_large_file(site, tmp_path):
    site.configure(seda={"max_size": "50kB"})
    package = site.ingest(source := deposit(tmp_path, {"x/p/1-large.txt": "large\n" * 20_000}))
    assert faults(package, source) == []
    assert [objects_in(sip) for sip in package["seda"] if Path(sip).stat().st_size > 50_000] == [1]
    assert len(package["seda"]) <= 7 and package["seda"] == sorted(package["seda"])
    assert any("1-large.txt" in warning and "goes alone" in warning for warning in package["warnings"])


@pytest.mark.slow
def test_a_retry_sends_only_the_parts_that_are_not_archived(site, vitam, tmp_path):
    site.configure(seda={"max_objects": 5, "rules": {"access": {"rule": "ACC-00001"}}})
    vitam.archive.refuse = lambda manifest: len(vitam.operations) == 2 and "SANITY_CHECK_SIP"
    package = site.ingest(deposit(tmp_path))
    assert (package["error"]["code"], vitam.verdicts()) == ("vitam-refused", ["OK", "KO"])
    assert retried(site, package)["state"] == "completed"
    assert (vitam.verdicts(), vitam.archive.tree()) == (["OK", "KO", "OK", "OK"], TREE)
    manifests = [operation.manifest for operation in vitam.operations.values() if operation.manifest]
    assert [b"ACC-00001" in manifest for manifest in manifests] == [True, False, False]
