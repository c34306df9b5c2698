"""Zones whose checksums are not SHA-256, or that take no other scheme than their own."""

import base64
import hashlib
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.connectors.targets.target import SourceDiffers
from pipeline.errors import Unavailable
from pipeline.formats.irods_checksum import Checker, scheme_of
from tests.support.irods.checksums import SCHEMES, checksum_of
from tests.support.irods.zone import HASH_TYPE_MISMATCH
from tests.support.irods_sample import CONTENT, DATA, irods_target
from tests.support.site import make_tree


@pytest.fixture
def target(irods):
    with irods_target(irods.settings()) as opened:
        yield opened


def confirms(checksum, *blocks):
    checker = Checker([checksum])
    for block in blocks:
        checker.update(block)
    return checker.confirms(checksum)


@pytest.mark.parametrize(
    "checksum",
    [
        "crc64nvme:" + base64.b64encode(bytes.fromhex("ae8b14860a799888")).decode(),
        "adler32:091e01de",
        "25F9E794323B453885F5181F1B624D0B",
        "md5:25f9e794323b453885f5181f1b624d0b",
        "sha512:" + base64.b64encode(hashlib.sha512(b"123456789").digest()).decode(),
    ],
)
def test_the_usual_check_values(checksum):
    assert confirms(checksum, b"123456789") and not confirms(checksum, b"123456780")


@given(st.sampled_from(SCHEMES), st.binary(max_size=50), st.binary(max_size=50))
def test_each_scheme_confirms_its_bytes_alone(scheme, first, second):
    checksum = checksum_of(first + second, scheme)
    assert scheme_of(checksum) == scheme
    assert confirms(checksum, first, second)
    assert not confirms(checksum, first, second, b"x") and not confirms(checksum[:-2], first, second)


@pytest.mark.slow
@given(st.sampled_from(["", "sha2:", "sha512:", "sha3:", "adler32:"]), st.text(max_size=7))
def test_nothing_else_is_confirmed(prefix, rest):
    assert not confirms(prefix + rest, DATA)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["md5", "sha512"])
def test_a_strict_zone_is_replicated_to_and_audited(site, irods, letters, scheme):
    irods.zone.default_hash_scheme, irods.zone.match_hash_policy = scheme, "strict"
    irods.configure(site)
    assert "written, verified and deleted" in site.run("doctor").out
    assert site.ingest(letters)["state"] == "completed"
    (stored,) = irods.objects().values()
    assert stored.replicas[0].checksum == checksum_of(stored.read(), scheme)
    assert site.run("audit").status == 0
    stored.vault_file.write_bytes(stored.read()[::-1])
    assert site.run("audit").status == 1


def test_a_strict_zone_keeps_no_upload_that_differs(irods, target, source):
    irods.zone.default_hash_scheme, irods.zone.match_hash_policy = "md5", "strict"
    target.put("first", source, CONTENT)
    irods.fail_next("data_obj_write", "corrupt")
    with pytest.raises(Unavailable, match="did not verify"):
        target.put("a", source, CONTENT)
    source.write_bytes(DATA[::-1])
    with pytest.raises(SourceDiffers):
        target.put("a", source, CONTENT)
    assert list(irods.objects()) == ["first"]


def test_a_zone_that_refuses_every_checksum_gets_the_remedy(irods, target, source):
    for _ in range(2):
        irods.fail_next("data_obj_close", HASH_TYPE_MISMATCH)
    with pytest.raises(Unavailable, match="match_hash_policy"):
        target.put("a", source, CONTENT)


def test_a_copy_from_before_the_zone_turned_strict_is_still_checked(irods, target, source):
    target.put("a", source, CONTENT)
    irods.zone.default_hash_scheme, irods.zone.match_hash_policy = "md5", "strict"
    assert target.verify("a", CONTENT).state == "verified"
    irods.objects()["a"].vault_file.write_bytes(DATA[::-1])
    assert target.verify("a", CONTENT).state == "damaged"


@pytest.mark.parametrize("checksum", ["", "blake3:AAAA", checksum_of(DATA, "md5"), checksum_of(DATA, "sha512")])
def test_each_replica_is_read_where_the_checksum_is_not_ours(irods, target, checksum):
    stored = irods.upload(path := f"{irods.collection}/a", DATA)
    irods.zone.replicate(path, "otherResc")
    for replica in stored.replicas:
        replica.checksum = checksum
    assert target.verify("a", CONTENT) == ("verified", "It was read back.")
    stored.replicas[1].file.write_bytes(DATA[::-1])
    assert target.verify("a", CONTENT).state == "damaged"
    irods.zone.resources["otherResc"] = "down"
    with pytest.raises(Unavailable, match="did not give its replica 1"):
        target.verify("a", CONTENT)
    stored.replicas[0].file.write_bytes(DATA[::-1])
    assert target.verify("a", CONTENT).state == "damaged"


@pytest.mark.slow
def test_an_audit_does_not_pass_a_copy_with_a_replica_that_it_cannot_read(site, irods, letters, tmp_path):
    irods.zone.default_hash_scheme, irods.zone.match_hash_policy = "md5", "strict"
    irods.configure(site)
    site.ingest(letters)
    ((key, stored),) = irods.objects().items()
    site.ingest(make_tree(tmp_path / "notes", {"note.txt": "Note\n"}))
    irods.zone.replicate(f"{irods.collection}/{key}", "otherResc")
    stored.replicas[1].file.write_bytes(stored.read()[::-1])
    irods.zone.resources["otherResc"] = "down"
    audit = site.run("audit", "--json")
    counts = json.loads(audit.out)
    assert (audit.status, counts["verified"], counts["unreachable"]) == (3, 3, 1)
