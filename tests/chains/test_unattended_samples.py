"""Real deposits and the BagIt conformance suite."""

import io
import tarfile

import metsrw
import pytest

from tests.support import outputs
from tests.support.needs import shared

pytestmark = pytest.mark.slow

GOOD = ["OfficeDocs", "Images", "Multimedia", "Unicode", "UnzippedBag"]


def test_real_deposits_dropped_while_the_daemon_runs(site, transfers, clamd):
    site.configure(antivirus={"engine": "clamd", "address": clamd})
    site.start_daemon()
    for name in [*GOOD, "fixityCheckShouldFail"]:
        site.drop(transfers / name)

    for name in GOOD:
        package = site.wait_until(name, "completed")
        assert package["seda"]
        assert outputs.faults(package, transfers / name) == []
        document = metsrw.METSDocument.fromfile(io.BytesIO(outputs.payload(package)[f"METS.{package['id']}.xml"]))
        originals = {entry.path for entry in document.all_files() if entry.type == "Item" and entry.use == "original"}
        assert originals == {f"objects/{path}" for path in outputs.objects(package)}
    failed = site.wait_until("fixityCheckShouldFail", "failed")
    assert failed["error"]["code"] == "checksum-mismatch"
    (report,) = (site.watched / "failed").glob("*.report.txt")
    assert "Nemastylis_geminiflora_Flower.PNG" in report.read_text()


@pytest.mark.parametrize("verdict", ["valid", "warning", "invalid", "linux-only"])
def test_conformance_bags_get_their_verdict(site, tmp_path, verdict):
    with tarfile.open(shared("samples/bagit-conformance.tar.gz")) as archive:
        archive.extractall(tmp_path / "bags", **({"filter": "tar"} if hasattr(tarfile, "tar_filter") else {}))
    bags = sorted((tmp_path / "bags").glob(f"v*/{verdict}/*"))
    assert bags
    for bag in bags:
        package = site.ingest(bag)
        if verdict in ("valid", "warning"):
            assert outputs.faults(package, bag) == [], bag
        else:
            assert (package["state"], package["error"] and package["error"]["code"]) == ("failed", "bag-invalid"), bag
