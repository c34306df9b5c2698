"""Every stage at once: a real clamd, and stand-ins for VITAM and iRODS."""

from pathlib import Path

import bagit
import pytest

from tests.support import outputs
from tests.support.irods import running_irods
from tests.support.site import make_tree
from tests.support.vitam import running_vitam

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("down", "step"), [("vitam", "submit-to-vitam"), ("irods", "replicate")])
def test_a_package_waits_for_a_server_and_then_passes_every_stage(site, tmp_path, clamd, down, step):
    source = make_tree(tmp_path / "letters", {"a?.txt": "first letter\n", "1921/b.txt": "second\n", "Thumbs.db": "x"})
    bagit.make_bag(str(source))
    site.configure(antivirus={"engine": "clamd", "address": clamd})
    with running_vitam(tmp_path / "vitam") as vitam, running_irods(tmp_path / "irods") as irods:
        vitam.configure(site)
        irods.configure(site)
        doctor = site.run("doctor")
        assert doctor.status == 0, doctor
        sound = {line[2:].strip().partition(":")[0] for line in doctor.out.splitlines() if line.startswith("ok ")}
        assert {"antivirus", "VITAM", "replica irods"} <= sound, doctor.out
        server = {"vitam": vitam, "irods": irods}[down]
        server.stop()
        site.start_daemon()
        site.drop(source)
        site.wait_until("letters", "waiting", step)
        server.start()
        package = site.wait_until("letters", "completed")

        assert outputs.faults(package, source) == []
        (operation,) = vitam.operations.values()
        assert outputs.seda_faults([operation.sip], source) == []
        assert [replica.read() for replica in irods.objects().values()] == [Path(package["aip"]).read_bytes()]
    assert any(b"ArchiveTransferReply" in data for data in outputs.payload(package).values())
    assert {outcome for _, outcome, _ in outputs.events(package, "virus check")} == {"Pass"}
    assert list(site.watched.glob("steps/*/*/*")) == []
