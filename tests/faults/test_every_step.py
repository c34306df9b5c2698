"""The power goes each time the catalog records an arrival, a step or a decision, before the other disks follow."""

from collections import Counter
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import pytest

from pipeline.catalog import packages
from pipeline.catalog.database import open_catalog
from pipeline.engine.daemon.scanner import Scanner
from pipeline.engine.run.reception import sweep_staging
from pipeline.engine.run.runner import Watcher
from pipeline.engine.step.lease import Lease
from pipeline.engine.workflow.library import Library
from pipeline.operations.ingest import follow, ingest
from pipeline.site import Site
from tests.faults.loop_disk import LoopDisk
from tests.faults.promise import Deposit, breaches, check_replicas, leftovers
from tests.support.site import TestSite, make_tree

pytestmark = pytest.mark.slow

FILES = {"a.txt": b"a", "x:1/b.txt": b"b"}


class PowerCut(BaseException):
    pass


class FragileSite:
    """A site on three disks, with a replica on a fourth. Its engine runs in this process, which makes a cut cheap."""

    def __init__(self, folder, stack, monkeypatch):
        parts = ("site", "site/var", "site/store", "mirror")
        self.disks = [stack.enter_context(LoopDisk(folder / f"{n}.img", folder / part)) for n, part in enumerate(parts)]
        self.site, self.mirror, self.cuts = TestSite.create(folder / "site"), folder / "mirror", 0
        self.site.configure(
            engine={"min_free": 0, "settle": 0}, replicas={"mirror": {"kind": "directory", "path": self.mirror}}
        )
        self.site.edit_workflow("duration: 1m", "duration: 0", "standard.yml")
        for disk in self.disks:
            disk.flush()
        self.opened = Site.open(self.site.root)
        self.catalog = open_catalog(self.opened)
        stack.callback(self.catalog.dispose)
        self._library = Library(self.opened)
        saving = Lease.saving

        @contextmanager
        def saving_until_the_cut(lease, **values):
            with saving(lease, **values) as connection:
                yield connection
            has_arrived, has_moved_on = values == {"moved_from": None}, values.get("deadline", "not set") is None
            if has_arrived or has_moved_on:
                raise PowerCut

        monkeypatch.setattr(Lease, "saving", saving_until_the_cut)

    @contextmanager
    def until_the_cut(self):
        try:
            yield
        except PowerCut:
            self.cuts += 1
            self.catalog.dispose()
            for disk in reversed(self.disks):
                disk.cut()
                disk.unmount()
            for disk in self.disks:
                disk.mount()

    def ingest(self, source, workflow):
        self.disks[0].flush()  # The settings and the workflows.
        with self.until_the_cut():
            ingest(self.opened, self.catalog, source, workflow, None, Watcher(), self._library)
        return self.go_on()

    def go_on(self):
        """Do as a daemon does, until a run ends with no cut. Returns where the package's folder belongs."""
        cuts, package_id = None, packages.where(self.catalog)[0].id
        while cuts != self.cuts:
            cuts = self.cuts
            with self.until_the_cut():
                sweep_staging(self.opened, self.catalog)
                # A worker may get to the package before the daemon has looked over the folders.
                follow(self.opened, self.catalog, package_id, Watcher(), self._library)
                self._scan()
                follow(self.opened, self.catalog, package_id, Watcher(), self._library)
        (record,) = packages.where(self.catalog)
        return self.site.watched / str(record.location) / record.folder

    def _scan(self):
        scanner = Scanner(self.opened, self.catalog)
        with closing(scanner.settling):
            scanner.check_steps()
            for _ in range(2):  # Nothing is taken at first sight.
                scanner.scan(self._library.in_force())

    def pass_on(self, folder, exit):
        folder.rename(folder.parent / exit / folder.name)
        return self.go_on()

    def breaches(self, deposit):
        found = breaches(self.site, [deposit])
        check_replicas([package for package in self.site.status() if package["aip"]], self.mirror, found)
        return found


@pytest.fixture
def fragile(tmp_path, monkeypatch):
    with ExitStack() as stack:
        yield FragileSite(tmp_path, stack, monkeypatch)


def test_a_package_with_edits_at_its_gates_comes_through(fragile, tmp_path):
    folder = fragile.ingest(make_tree(tmp_path / "minutes", FILES | {"Thumbs.db": "junk"}), "standard")
    make_tree(folder, {"objects/a.txt": "corrected", "objects/c.txt": "added"})
    while folder.parent.parent.name == "approval":
        folder = fragile.pass_on(folder, "approved")

    found = fragile.breaches(
        Deposit("minutes", [b"corrected", b"b", b"added"], changes=Counter(edited=1), has_dip=True)
    )
    assert not found, str(found)
    assert leftovers(fragile.site, fragile.mirror) == []
    assert fragile.cuts > 45


def test_a_package_that_is_mended_and_retried_comes_through(fragile, tmp_path):
    source = make_tree(tmp_path / "minutes", FILES | {"metadata/checksum.md5": f"{0:032}  a.txt"})
    folder = fragile.ingest(source, "unattended")
    (folder / "metadata/checksum.md5").write_text("0cc175b9c0f1b6a831c399e269772661  a.txt")
    fragile.pass_on(folder, "retry")

    found = fragile.breaches(Deposit("minutes", list(FILES.values())))
    assert not found, str(found)
    assert fragile.cuts > 18


def test_a_move_is_synced_even_if_whoever_made_it_was_killed(fragile, tmp_path, monkeypatch):
    class Killed(BaseException):
        pass

    def rename_and_die(source, target, rename=Path.rename):
        rename(source, target)
        if source.parent.name == "approved":
            raise Killed

    fragile.site.edit_workflow("  - verify-bag\n", "  - gate\n  - verify-bag\n")
    folder = fragile.ingest(make_tree(tmp_path / "minutes", FILES), "unattended")
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(Path, "rename", rename_and_die)
        fragile.pass_on(folder, "approved")
    fragile.go_on()

    found = fragile.breaches(Deposit("minutes", list(FILES.values())))
    assert not found, str(found)
