"""Release 0.1.0 gave leave to send a SIP again without asking VITAM, if the reply lacked something."""

import pytest

from pipeline.integrations.vitam.inquiry import Inquiry
from tests.integrations.vitam.conftest import retried

pytestmark = pytest.mark.slow


@pytest.fixture
def send_again_unchecked(site, monkeypatch):
    def send_again(package):
        with monkeypatch.context() as patch:
            patch.setattr(Inquiry, "find_obstacle", lambda self: None)
            assert "gave leave" in site.run("vitam", "resolve", package["id"], "--send-again").out
            return site.status(package["id"])

    return send_again


@pytest.fixture
def doubted(site, vitam, letters):
    """A package that VITAM has archived, and that failed on a reply which was cut."""
    vitam.archive.listed_at_most = 2
    (letters / "noise").write_bytes(bytes(range(1, 8)))
    package = site.ingest(letters)
    assert package["error"]["code"] == "vitam-reply-mismatch"
    return package


def test_a_sip_that_was_archived_twice_completes_with_both_operations_named(
    site, vitam, doubted, send_again_unchecked, monkeypatch
):
    assert send_again_unchecked(doubted)["error"]["code"] == "vitam-reply-mismatch"
    monkeypatch.setattr("pipeline.formats.seda.reply.LISTED_AT_MOST", 2)
    package = retried(site, doubted)
    first, second = vitam.operations
    (warning,) = [warning for warning in package["warnings"] if "was archived twice" in warning]
    assert (package["state"], vitam.verdicts()) == ("completed", ["WARNING", "WARNING"])
    assert f"{first} and {second}" in warning and f"eliminate what {first}" in warning


def test_a_sip_whose_second_sending_was_refused_is_not_sent_a_third_time(
    site, vitam, doubted, send_again_unchecked, monkeypatch
):
    vitam.archive.refuse = lambda manifest: len(vitam.operations) == 2 and "SANITY_CHECK_SIP"
    assert send_again_unchecked(doubted)["error"]["code"] == "vitam-refused"
    monkeypatch.setattr("pipeline.formats.seda.reply.LISTED_AT_MOST", 2)
    assert retried(site, doubted)["error"]["code"] == "sip-outdated"
    package = retried(site, doubted)
    assert (package["state"], vitam.verdicts()) == ("completed", ["WARNING", "KO"])
    assert "twice" not in str(package["warnings"])
