"""`muniment seda check`, on real SIPs and on broken input."""

import csv
import io
import tarfile
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.connectors.siegfried import identify
from pipeline.formats.seda.check.codes import explain
from pipeline.formats.seda.check.preflight import Preflight
from pipeline.settings.preflight import PreflightSettings
from tests.support.clamd import MARKER
from tests.support.needs import shared
from tests.support.sips import MANIFEST, TEXT, make_referentials, make_sip, vitam_header
from tests.support.site import muniment
from tests.support.vitam import running_vitam


def check(sip, *options):
    return muniment("seda", "check", sip, "--json", *options)


def make_tar(path, mode, prefix=""):
    with tarfile.open(path, mode) as tar:
        for name, data in (("content/a.txt", TEXT), ("manifest.xml", MANIFEST.encode())):
            member = tarfile.TarInfo(prefix + name)
            member.size = len(data)
            tar.addfile(member, io.BytesIO(data))
    return path


@pytest.mark.slow
@pytest.mark.parametrize("with_schemas", [True, False])
def test_vitams_own_samples_get_its_verdicts_and_codes(with_schemas):
    samples = shared("samples/vitam")
    options = ["--referentials", samples / "referentials", *(["--schemas", shared("schemas")] * with_schemas)]
    rows = list(csv.DictReader((samples / "expected.tsv").read_text().splitlines(), delimiter="\t"))
    assert len(rows) == 33
    for row in rows:
        result = check(samples / row["file"], *options)
        assert result.json["verdict"] == row["status"], (row, result.out)
        assert row["outcome_code"] in result.json["codes"], (row, result.out)
        assert result.status == (row["status"] == "KO")


@pytest.mark.parametrize(
    "mode, prefix, code",
    [
        ("w", "", "PROCESS_SIP_UNITARY.OK"),
        ("w:gz", "", "PROCESS_SIP_UNITARY.OK"),
        ("w:bz2", "", "PROCESS_SIP_UNITARY.OK"),
        ("w:xz", "", "CHECK_CONTAINER.KO"),
        ("w", "./", "MANIFEST_FILE_NAME_CHECK.KO"),
    ],
)
def test_a_container_is_told_by_its_bytes(tmp_path, mode, prefix, code):
    assert check(make_tar(tmp_path / "sip.zip", mode, prefix)).json["codes"][0] == code


@pytest.mark.parametrize("method, verdict", [(zipfile.ZIP_STORED, "KO"), (zipfile.ZIP_DEFLATED, "OK")])
def test_a_zip_written_to_a_pipe_must_be_compressed(tmp_path, method, verdict):
    class Pipe(io.BytesIO):
        def seek(self, *_):
            raise OSError

    with zipfile.ZipFile(pipe := Pipe(), "w", method) as archive:
        archive.writestr("manifest.xml", MANIFEST)
        archive.writestr("content/a.txt", TEXT)
    (tmp_path / "sip.zip").write_bytes(pipe.getvalue())
    assert check(tmp_path / "sip.zip").json["verdict"] == verdict


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_a_repeated_entry_overwrites(tmp_path):
    with zipfile.ZipFile(sip := make_sip(tmp_path / "sip.zip"), "a") as archive:
        archive.writestr("content/a.txt", "Dear B\n")
    assert check(sip).json["codes"][0] == "CHECK_DIGEST.KO"


@pytest.mark.slow
@settings(max_examples=150)
@given(st.sampled_from(["zip", "w", "w:gz", "w:bz2", "manifest"]), st.floats(0, 0.999), st.binary(max_size=3))
def test_damage_anywhere_gets_a_verdict(tmp_path, kind, where, noise):
    def damaged(data):
        at = int(where * len(data))
        return data[:at] + noise + (data[at + len(noise) :] if noise else b"")

    sip = tmp_path / "sip"
    if kind == "manifest":
        make_sip(sip, entries={"manifest.xml": damaged(MANIFEST.encode())})
    else:
        sip.write_bytes(damaged((make_sip(sip) if kind == "zip" else make_tar(sip, kind)).read_bytes()))
    report = Preflight.of(PreflightSettings(), identify).check_sip(sip)
    assert f"PROCESS_SIP_UNITARY.{report.verdict}" in report.as_json()["codes"]
    assert report.verdict == "KO" or noise or kind != "zip"


def test_people_are_told_the_place_the_cause_and_the_remedy(tmp_path):
    sip = make_sip(tmp_path / "sip.zip", {"To A": "&lt;b>A&lt;/b>"})
    result = muniment("seda", "check", sip)
    assert result.status == 1
    assert result.out.startswith("sip.zip: KO. VITAM would refuse it.")
    for words in ("line 9, ArchiveUnit leaf", "Title holds '<b>...</b>'", "Mend the value", "Not checked:"):
        assert words in result.out


@pytest.mark.parametrize("option", ["--referentials", "--schemas"])
@pytest.mark.parametrize("folder", [".", "nowhere"])
def test_a_wrong_folder_is_an_error_and_not_a_pass(tmp_path, option, folder):
    result = check(make_sip(tmp_path / "sip.zip"), option, tmp_path / folder)
    assert (result.status, result.out) == (2, "")
    assert str(tmp_path) in result.err


def test_the_sites_referentials_are_read_as_a_spreadsheet_saves_them(site, tmp_path):
    folder = make_referentials(site.root / "etc/vitam")
    (folder / "agencies.csv").write_bytes('Agencies\r\n"Name";"Identifier"\r\nMairie;CITÉ \r\n'.encode("cp1252"))
    site.configure(preflight={"referentials": "etc/vitam"})
    for agency, verdict in (("CITÉ", "OK"), ("TOWN", "KO")):
        sip = make_sip(tmp_path / "sip.zip", {">TOWN<": f">{agency}<"})
        assert site.run("seda", "check", sip, "--json").json["verdict"] == verdict


def test_the_sites_antivirus_is_asked(site, tmp_path, clamd):
    site.configure(antivirus={"engine": "clamd", "address": clamd})
    sip = make_sip(tmp_path / "sip.zip", entries={"content/a.txt": MARKER})
    assert site.run("seda", "check", sip, "--json").json["codes"][0] == "SANITY_CHECK_SIP.KO"


@pytest.mark.slow
def test_remote_gives_vitams_own_verdict_and_archives_nothing(site, tmp_path):
    sip = make_sip(tmp_path / "sip.zip")
    assert site.run("seda", "check", sip, "--remote").status == 2
    with running_vitam(tmp_path / "vitam") as vitam:
        vitam.configure(site)
        refused = site.run("seda", "check", sip, "--remote", "--json")
        assert (refused.status, refused.json["verdict"]) == (1, "KO")
        assert "CHECK_HEADER.CHECK_AGENT.UNKNOWN.KO" in refused.json["codes"]
        assert site.run("seda", "check", sip, "--remote").out.count("by its blank test") == 1
        sip = make_sip(sip, vitam_header())
        assert site.run("seda", "check", sip, "--remote", "--json").json["verdict"] == "OK"
        assert vitam.archive.tree() == {}


@pytest.mark.parametrize(
    "code, words, specific",
    [
        ("LFC.CHECK_DIGEST.CALC_CHECK.INVALID.KO", "digest", True),
        ("LFC.OG_OBJECTS_FORMAT_CHECK.FILE_FORMAT.UPDATED_FORMAT.WARNING", "not the one declared", True),
        ("CHECK_MANIFEST.TOO_MANY_FOUND_ATTACHMENT.KO", "Several units", True),
        ("CHECK_ATTACHEMENT.KO", "unfinished", True),
        ("STP_INGEST_CONTROL_SIP.KO", "STP_INGEST_CONTROL_SIP", False),
        ("OBJ_STORAGE.FATAL", "paused", False),
        ("", "failed", False),
    ],
)
def test_any_code_is_explained(code, words, specific):
    assert words in explain(code).meaning
    assert explain(code).specific == specific
