"""Real deposits, through the whole standard workflow."""

import pytest

from tests.support import outputs
from tests.support.atom import running_atom
from tests.support.standard_workflow import backups

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["Unicode", "UnzippedBag", "ZippedBag.zip"])
def test_a_real_deposit_is_stored_and_reaches_atom(site, transfers, tmp_path, name):
    with running_atom(tmp_path / "sword") as atom:
        site.configure(atom=atom.settings)
        package = site.ingest(transfers / name, "--workflow", "standard", "--approve-all")
        (loaded,) = atom.run_jobs()

    assert outputs.faults(package, transfers / name) == []
    assert loaded["items"] and package["id"] not in loaded["parent"]["title"]
    assert backups(site) == []


def test_a_deposit_that_fails_keeps_its_backup(site, transfers):
    package = site.ingest(transfers / "fixityCheckShouldFail", "--workflow", "standard", "--approve-all")

    assert package["error"]["code"] == "checksum-mismatch"
    assert (backups(site)[0] / "metadata/checksum.md5").exists()
