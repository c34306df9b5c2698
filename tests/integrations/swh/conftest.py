import copy
import shutil
from types import SimpleNamespace

import pytest

from tests.integrations.swh.making import encoded, git, repository
from tests.support.site import TestSite
from tests.support.vitam import running_vitam


@pytest.fixture(scope="session")
def lost_site(tmp_path_factory):
    """What is left of a site that packed a repository, and one tombstone: VITAM, and for some tests its AIPs."""
    from pipeline.catalog.database import open_catalog
    from pipeline.integrations.swh.messages import decode
    from pipeline.integrations.swh.packer import Packer
    from pipeline.site import Site

    folder = tmp_path_factory.mktemp("lost")
    source, site = repository(folder / "source"), TestSite.create(folder / "site")
    (folder / "mirror").mkdir()
    site.configure(swh={"max_objects": 12}, replicas={"mirror": {"kind": "directory", "path": folder / "mirror"}})
    site.configure(catalog={"url": None})
    site.run("init", site.root)
    with running_vitam(folder / "vitam") as vitam:
        vitam.configure(site)
        result = site.run("swh", "pack", "--git", source)
        assert result.status == 0, result
        site.configure(swh={"format": "msgpack"})
        catalog = open_catalog(opened := Site.open(site.root))
        with Packer(opened, catalog) as packer:
            rows = [decode("directory", encoded(bytes([n]) * 20), None)[0] for n in (1, 2)]
            for row, key in zip(rows, packer.unknown(rows), strict=True):
                packer.add(row, key)
            packer.flush()
        catalog.dispose()
        site.serve_until_idle()
        (aips := folder / "aips").mkdir()
        for package in site.status():
            shutil.copyfile(package["aip"], aips / f"{package['name']}.zip")
        shutil.rmtree(site.root)
        shutil.rmtree(folder / "mirror")
        blob = "swh:1:cnt:" + git(source, "rev-parse", "HEAD:src/a.c").decode().strip()
        snapshot, withdrawn = result.out.split()[1], rows[0].name
        yield SimpleNamespace(vitam=vitam, source=source, aips=aips, snapshot=snapshot, blob=blob, withdrawn=withdrawn)


@pytest.fixture
def lost(lost_site, tmp_path):
    """The same, with a VITAM that this test may damage. `unit` holds the blob, and `last` the tombstones."""
    vitam, archive = lost_site.vitam, lost_site.vitam.archive
    before = archive.units, dict(vitam.operations), vitam.window
    archive.units = {key: copy.copy(unit) for key, unit in archive.units.items()}
    (tmp_path / "offer").mkdir()
    for unit in archive.units.values():
        unit.digests = dict(unit.digests)
        unit.objects = {
            version: shutil.copyfile(file, tmp_path / "offer" / f"{unit.id}-{version}")
            for version, file in unit.objects.items()
        }
    packs = [unit for unit in archive.units.values() if "TextContent_1" in unit.objects]
    unit, last = (
        next(unit for unit in packs if name in unit.objects["TextContent_1"].read_text())
        for name in (lost_site.blob, lost_site.withdrawn)
    )
    vitam.requests.clear()
    yield SimpleNamespace(**vars(lost_site), packs=packs, unit=unit, last=last)
    archive.units, vitam.operations, vitam.window = before
    vitam.denied, vitam.on_tape = set(), False
