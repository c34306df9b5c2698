"""The simulated power cut loses what a real one may lose, and no more."""

import fcntl
import os

import pytest

from tests.faults.loop_disk import LoopDisk


@pytest.fixture
def disk(tmp_path):
    with LoopDisk(tmp_path / "disk.img", tmp_path / "disk") as mounted:
        yield mounted


def test_a_cut_keeps_only_what_was_synced(disk):
    with (disk.folder / "synced").open("wb", buffering=0) as stream:
        stream.write(b"kept")
        os.fsync(stream.fileno())
    (disk.folder / "only named").write_bytes(b"in memory")
    disk.commit_metadata()
    (disk.folder / "later").write_bytes(b"in memory")
    disk.cut()
    disk.restart()

    found = {path.name: path.read_bytes() for path in disk.folder.iterdir() if path.is_file()}
    assert found == {"synced": b"kept", "only named": b""}


def test_only_its_own_loop_device_is_cut(disk, tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(fcntl, "ioctl", lambda *arguments: calls.append(arguments))

    with pytest.raises(AssertionError, match="is not on the loop device"):
        LoopDisk(tmp_path / "another.img", disk.folder).cut()
    assert calls == []
