"""An AIP that is stored as a folder, as a zip: for a replica, and for a download."""

import os
import subprocess
import zipfile

import pytest

from pipeline.base.digests import sha256_of
from pipeline.storage.aip.folder_zip import stream_folder_zip, write_folder_zip
from pipeline.storage.aip.reading import TAG_MANIFEST, DamagedAip, open_aip
from tests.support.bags import write_bag
from tests.support.needs import program
from tests.support.trees import flip

PAYLOAD = {"objects/é 字.txt": b"letter", "objects/empty": b"", "objects/large.bin": bytes(range(256)) * 10_000}
REPLICA_SHA256 = "424baa328ed169f5fe8a107b5f874d7a392e21e80f231335ce31a3c2739dcd7b"
"""Of the zip that the first release made of this AIP. Sites have such digests on record."""


@pytest.fixture
def aip(tmp_path):
    folder = write_bag(tmp_path / "letters", PAYLOAD)
    (folder / "data/objects/empty folder").mkdir()
    return folder


def write_replica(aip, sha256):
    write_folder_zip(aip, sha256, zipped := aip.with_name("replica.zip"))
    return zipped


def download(aip, sha256):
    with open(zipped := aip.with_name("download.zip"), "wb") as stream:
        stream.writelines(stream_folder_zip(aip, sha256))
    return zipped


def test_a_replica_has_the_bytes_that_it_always_had(aip):
    assert sha256_of(write_replica(aip, sha256_of(aip / TAG_MANIFEST))) == REPLICA_SHA256


def test_a_download_is_the_same_bag_with_its_dates(aip):
    os.utime(aip / "data/objects/empty", (1e9, 1e9))
    sha256 = sha256_of(aip / TAG_MANIFEST)
    downloaded = download(aip, sha256)

    with open_aip(downloaded) as opened:
        assert opened.validate() == sha256_of(downloaded)
    with zipfile.ZipFile(downloaded) as archive, zipfile.ZipFile(write_replica(aip, sha256)) as replica:
        assert archive.namelist() == replica.namelist()
        assert archive.getinfo("letters/data/objects/empty").date_time == (2001, 9, 9, 1, 46, 40)


@pytest.mark.parametrize("name, option", [("unzip", "-t"), ("7z", "t")])
def test_other_programs_open_a_download(aip, name, option):
    downloaded = download(aip, sha256_of(aip / TAG_MANIFEST))
    assert subprocess.run([program(name), option, downloaded], capture_output=True).returncode == 0


HARMS = {
    "data/objects/large.bin: is damaged.": lambda aip: flip(aip / "data/objects/large.bin"),
    "data/objects/empty: is missing.": lambda aip: (aip / "data/objects/empty").unlink(),
    "data/new: is damaged.": lambda aip: (aip / "data/new").touch(),
    "letters: its tag manifest has changed.": lambda aip: flip(aip / TAG_MANIFEST),
}


@pytest.mark.parametrize("make", [write_replica, download])
@pytest.mark.parametrize("fault", HARMS)
def test_no_zip_is_made_of_a_damaged_folder(aip, make, fault):
    sha256 = sha256_of(aip / TAG_MANIFEST)
    HARMS[fault](aip)
    with pytest.raises(DamagedAip) as raised:
        make(aip, sha256)
    assert raised.value.args == (fault,)
    assert not zipfile.is_zipfile(aip.with_name("download.zip"))
