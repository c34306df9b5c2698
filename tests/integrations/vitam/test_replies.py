import csv
import io
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.connectors.vitam import Vitam
from pipeline.formats.seda.contents import read_contents
from pipeline.formats.seda.reasons import in_plain_words
from pipeline.formats.seda.reply import NotAReply, read_reply
from pipeline.integrations.vitam.settlement import mismatches
from pipeline.settings.vitam import VitamSettings
from tests.support.needs import shared
from tests.support.vitam import running_vitam
from tests.support.vitam_archive import Archive


def sample(name):
    return shared(f"samples/vitam/atr/{name}")


@pytest.mark.parametrize(
    ("name", "verdict"),
    [
        ("OK_2.1.xml", "OK"),
        ("OK_2.1_large.xml", "OK"),
        ("WARNING_2.1_format.xml", "WARNING"),
        ("KO_2.1_unknown_agency.xml", "KO"),
        ("KO_2.2_unknown_agency.xml", "KO"),
    ],
)
def test_real_replies_are_read(name, verdict):
    reply, text = read_reply(sample(name)), sample(name).read_text()
    assert (reply.verdict, reply.archived) == (verdict, verdict != "KO")
    assert f"<MessageIdentifier>{reply.operation}<" in text and len(reply.operation) == 36
    assert len(reply.units) == text.count("<SystemId>")
    assert len(set(reply.objects.values())) == text.count("<DataObjectSystemId>")
    assert len(reply.events) == text.count("<Event>")


def test_a_real_reply_answers_its_manifest_and_no_other():
    reply = read_reply(sample("OK_2.1_large.xml"))
    with sample("OK_2.1_large.manifest.xml").open("rb") as stream:
        sent = read_contents(stream)
    assert len(sent.units) == len(reply.units) - 1  # One stands for an archived unit.
    assert list(mismatches(reply.operation, sent, reply)) == []
    other = read_reply(sample("OK_2.1.xml"))
    assert list(mismatches(other.operation, sent, other))


@pytest.mark.parametrize("name", ["KO_2.1_unknown_agency.xml", "KO_2.2_unknown_agency.xml"])
def test_a_ko_is_told_once_with_its_cause(name):
    (line,) = in_plain_words(read_reply(sample(name)), {})
    assert "CHECK_HEADER.CHECK_AGENT.UNKNOWN.KO" in line and "agenc" in line.partition("[")[0]


def test_a_warning_names_its_objects():
    lines = in_plain_words(read_reply(sample("WARNING_2.1_format.xml")), {"ID21": "letter.pdf"})
    assert sum(line.startswith("letter.pdf: ") for line in lines) == 1


def test_the_answer_to_an_unknown_context_is_no_verdict_until_it_is_filled_in():
    template = sample("TEMPLATE_503_body.xml").read_bytes()
    with pytest.raises(NotAReply):
        read_reply(io.BytesIO(template))
    reply = read_reply(io.BytesIO(template.replace(b"#OUTCOME#", b"KO")))
    assert (reply.verdict, reply.message_id) == ("KO", "Unknown")


@given(st.integers(0, 10_000))
def test_a_cut_reply_is_never_a_verdict(length):
    with pytest.raises(NotAReply):
        read_reply(io.BytesIO(sample("OK_2.1.xml").read_bytes()[:length]))


@pytest.mark.slow
def test_a_blank_test_archives_nothing(site, letters, tmp_path):
    (sip,) = site.root.glob("outbox/seda/*.zip") if site.ingest(letters) else ()
    with running_vitam(tmp_path / "vitam") as server, Vitam(VitamSettings(**server.settings())) as vitam:
        server.archive.agencies.add("UNSET")
        server.archive.contracts["UNSET"] = {"Status": "ACTIVE"}
        reply = vitam.blank_test(sip, tmp_path / "reply.xml")
        assert (reply.verdict, reply.archived, server.archive.units) == ("OK", False, {})


@pytest.mark.slow
def test_the_stand_in_gives_the_verdicts_of_the_real_vitam(tmp_path):
    samples, archive = shared("samples/vitam"), Archive(tmp_path)

    def rows(name, separator=","):
        return list(csv.reader((samples / name).read_text().splitlines(), delimiter=separator))[1:]

    archive.agencies = {row[0] for row in rows("referentials/agencies_init.csv") if row}
    archive.rules = {row[0]: row[1] for row in rows("referentials/rules_ok.csv") if row}
    contracts = json.loads((samples / "referentials/referential_contracts_ok.json").read_text())
    archive.contracts = {contract["Identifier"]: contract for contract in contracts}
    expected = {row[0]: row[1] for row in rows("expected.tsv", "\t")}
    found = {name: archive.ingest(f"op{n}", samples / name, blank=True)[0] for n, name in enumerate(expected)}
    assert {name: verdict == "KO" for name, verdict in found.items()} == {n: v == "KO" for n, v in expected.items()}
