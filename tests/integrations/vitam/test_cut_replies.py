"""VITAM lists only 10,000 units and groups in a reply other than OK."""

import re
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.formats.seda.header import Header
from pipeline.formats.seda.manifest import Manifest
from pipeline.formats.seda.splitting import split
from pipeline.formats.seda.units import DataObject, Unit
from pipeline.settings.seda import SedaSettings
from tests.integrations.vitam.conftest import only, retried
from tests.support.sips import make_sip, vitam_header
from tests.support.site import make_tree

READY_MADE = ("--workflow", "ready-made-seda")
NOISE = bytes(range(1, 8))
FILES = {"a/noise": NOISE} | {f"b/{number}.txt": b"File %d\n" % number for number in range(5)}


@pytest.fixture
def cut_at_four(vitam, monkeypatch):
    """The same limit on both sides, so that a small SIP will do."""
    vitam.archive.listed_at_most = 4
    monkeypatch.setattr("pipeline.formats.seda.reply.LISTED_AT_MOST", 4)


@pytest.fixture
def deposit(tmp_path):
    """Its file of unknown format earns a WARNING."""
    return make_tree(tmp_path / "many", FILES)


def archived(vitam):
    return {path.removeprefix("many/"): data for path, data in vitam.archive.tree().items() if data}


def unit_counts(units, **settings):
    header = Header(SedaSettings(**settings))
    parts = split(units, header)
    assert [unit for part in parts for unit in part] == units
    return ["".join(Manifest(header, part).chunks()).count("<ArchiveUnit ") for part in parts]


@pytest.mark.slow
def test_a_ready_made_sip_over_the_real_limit_is_archived_once(site, vitam, tmp_path):
    groups = "".join(
        f'<DataObjectGroup id="G{n}"><PhysicalDataObject id="P{n}"><PhysicalId>{n}</PhysicalId></PhysicalDataObject>'
        "</DataObjectGroup>"
        for n in range(10_001)
    )
    units = "".join(
        f'<ArchiveUnit id="U{n}"><Content><DescriptionLevel>Item</DescriptionLevel><Title>{n}</Title></Content>'
        f"<DataObjectReference><DataObjectGroupReferenceId>G{n}</DataObjectGroupReferenceId></DataObjectReference>"
        "</ArchiveUnit>"
        for n in range(10_001)
    )
    edits = {"<DescriptiveMetadata>": f"{groups}<DescriptiveMetadata>{units}", "<Size>7": "<Size>8"}
    package = site.ingest(make_sip(tmp_path / "large.zip", vitam_header() | edits), *READY_MADE)
    assert (package["state"], vitam.verdicts(), len(vitam.archive.units)) == ("completed", ["WARNING"], 10_003)
    assert any("leaves out 3 units and 2 objects" in warning for warning in package["warnings"])


def test_by_default_a_sip_stays_below_the_limit():
    top = Unit("top", None, "Top")
    paper = [DataObject(None, "PhysicalMaster")]
    assert unit_counts([top, *(Unit(str(n), top, "Box", objects=paper) for n in range(10_050))]) == [9_999, 53]


@given(st.lists(st.tuples(st.integers(0, 30), st.booleans()), max_size=30), st.integers(2, 12), st.booleans())
def test_no_sip_of_any_tree_has_more_units_than_allowed(shape, max_units, attached):
    units = [Unit("top", None, "Top")]
    for number, (parent, has_object) in enumerate(shape):
        objects = [DataObject(None, "PhysicalMaster")] * has_object
        units.append(Unit(str(number), units[parent % len(units)], "Box", objects=objects))
    attach_to = {"system_id": "a" * 36} if attached else None
    assert max(unit_counts(units, max_units=max_units, attach_to=attach_to)) <= max_units


@pytest.mark.slow
def test_parts_within_the_limit_get_whole_replies(site, vitam, cut_at_four, deposit, tmp_path):
    site.configure(seda={"max_units": 4})
    package = site.ingest(deposit)
    assert (package["state"], archived(vitam)) == ("completed", FILES)
    assert "WARNING" in vitam.verdicts() and "leaves out" not in str(package["warnings"])
    assert site.run("vitam", "get", "many", tmp_path / "back").status == 0


def test_max_objects_still_counts_objects_alone(site, deposit):
    site.configure(seda={"max_objects": 6})
    (sip,) = site.ingest(deposit)["seda"]
    assert zipfile.ZipFile(sip).read("manifest.xml").count(b"<ArchiveUnit ") == 9


def test_a_deposit_may_not_raise_the_limit(site, deposit):
    make_tree(deposit, {"metadata/seda.yml": "max_units: 50000\n"})
    assert "max_units is for the site" in site.ingest(deposit)["error"]["message"]


@pytest.mark.slow
def test_a_package_that_failed_on_a_cut_reply_is_not_sent_again_and_a_retry_completes_it(
    site, vitam, deposit, tmp_path, monkeypatch
):
    vitam.archive.listed_at_most = 4
    package = site.ingest(deposit)
    assert package["error"]["code"] == "vitam-reply-mismatch"
    refused = site.run("vitam", "resolve", "many", "--send-again")
    assert (refused.status, "VITAM has archived" in refused.err) == (1, True)

    monkeypatch.setattr("pipeline.formats.seda.reply.LISTED_AT_MOST", 4)
    assert retried(site, package)["state"] == "completed"
    assert (vitam.verdicts(), archived(vitam)) == (["WARNING"], FILES)
    fetched = site.run("vitam", "get", "many", tmp_path / "back")
    assert (fetched.status, fetched.out.count("left its unit out")) == (1, 5)
    assert (tmp_path / "back/a/noise").read_bytes() == NOISE


@pytest.mark.slow
def test_what_a_cut_reply_left_out_is_not_built_into_another_sip(site, vitam, cut_at_four, deposit):
    only(site, "submit-to-vitam", "{id: again, run: build-seda}", "{id: resend, run: submit-to-vitam}")
    site.ingest(deposit)
    assert (vitam.verdicts(), archived(vitam)) == (["WARNING"], FILES)


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        (b"<ReplyCode>WARNING", b"<ReplyCode>OK", "lacks the unit"),
        (b'<ArchiveUnit id="unit-', b'<ArchiveUnit id="other-', "that we did not send"),
        (b"<MessageRequestIdentifier>", b"<MessageRequestIdentifier>x", "answers the message"),
        (b"<ArchiveUnit .*?</ArchiveUnit>", b"", "lacks the unit"),
        (b"<DataObjectGroup .*?</DataObjectGroup>", b"", "lacks the object"),
    ],
)
def test_no_other_gap_passes_for_a_cut(site, vitam, cut_at_four, deposit, old, new, problem):
    only(site, "submit-to-vitam")
    vitam.edit_reply = lambda atr: re.sub(old, new, atr, count=1)
    error = site.ingest(deposit)["error"]
    assert (error["code"], problem in error["message"]) == ("vitam-reply-mismatch", True)


@pytest.mark.slow
def test_a_cut_refusal_says_that_it_may_not_name_the_file(site, vitam, cut_at_four, tmp_path):
    vitam.archive.contracts["IC-000001"]["FormatUnidentifiedAuthorized"] = False
    package = site.ingest(make_tree(tmp_path / "many", {f"{n}.txt": "Text\n" for n in range(5)} | {"noise": NOISE}))
    assert package["error"]["code"] == "vitam-refused"
    assert "may not name each file" in package["error"]["message"] and "EveryFormatType" in package["error"]["message"]
    vitam.archive.contracts["IC-000001"]["FormatUnidentifiedAuthorized"] = True
    assert (retried(site, package)["state"], vitam.verdicts()) == ("completed", ["KO", "WARNING"])


def test_a_blank_test_says_that_its_reply_was_cut(site, vitam, tmp_path, monkeypatch):
    vitam.archive.listed_at_most = 1
    monkeypatch.setattr("pipeline.formats.seda.reply.LISTED_AT_MOST", 1)
    sip = make_sip(tmp_path / "a.zip", vitam_header() | {"<Size>7": "<Size>8"})
    assert "without --remote" in site.run("seda", "check", sip, "--remote").out
