"""Each parser reads a good file rightly, notices damage in copies of it, and raises no error but its own.

Seeded and short. FUZZ_RUNS=20000 makes it the long run.
"""

import os
import tempfile
import zipfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.engine.workflow.building import build_workflow
from pipeline.engine.workflow.spelling import read_workflow_file
from pipeline.errors import MunimentError
from pipeline.formats.bag import read_bag
from pipeline.formats.metadata.checksum_list import read_checksum_list
from pipeline.formats.metadata.dublin_core import read_dublin_core
from pipeline.formats.metadata.fields_table import read_metadata_json, read_metadata_table
from pipeline.formats.metadata.rights import read_rights
from pipeline.formats.seda.check.preflight import Preflight
from pipeline.formats.seda.reply import read_reply
from pipeline.formats.validation import validate
from pipeline.model.file import File
from pipeline.settings.loading import load_settings
from pipeline.settings.preflight import PreflightSettings
from tests.support.needs import REPOSITORY, shared

RUNS = int(os.environ.get("FUZZ_RUNS", "40"))
REFUSED = "refused"
BAG = REPOSITORY / "examples/deposits/survey-bag"
SOUND_BAG = ((0, 97), 5, 2, [])
TOKENS = [
    b"\0",
    b"\n",
    b"\r",
    b"\t",
    b'"',
    b"'",
    b",",
    b";",
    b": ",
    b"- ",
    b"[",
    b"]",
    b"{",
    b"}",
    b"<",
    b">",
    b"&",
    b"%",
]
TOKENS += [b"\xff\xfe", b"\xef\xbb\xbf", b"\xff" * 4, b"9" * 30, b"-1", b"../", b"null", b"*a", b"\\ud800", b"\xc2\xb2"]
WORKFLOW_XML = b"""<workflow name="w"><receive>in</receive><step run="verify-structure" timeout="1m" on_error="x">
<option name="strict">true</option></step><step run="remove-system-files"><option name="names"><item>a</item></option>
</step><step id="x"><command><arg>true</arg></command></step></workflow>"""
SETTINGS = b"""engine: {settle: 5s}\nstore:\n  path: ~/a\ncatalog: {url_file: etc/x}\npermissions: {mode: 660}
replicas:\n  a: {kind: directory, path: /a}\nseda: {version: 2.1}\nweb: {port: 1}\natom: {slug: a}\n"""

edits = st.lists(
    st.tuples(
        st.one_of(st.integers(0, 600), st.integers(-300, -1), st.floats(0, 1)),
        st.integers(0, 12),
        st.one_of(st.sampled_from(TOKENS), st.binary(max_size=4)),
        st.booleans(),
    ),
    min_size=1,
    max_size=5,
)


def damaged(data, changes):
    for place, length, insert, keeps_offsets in changes:
        at = (int(place * len(data)) if isinstance(place, float) else place) % (len(data) or 1)
        data = data[:at] + insert + data[at + (len(insert) if keeps_offsets else length) :]
    return data


def readings_of_damaged(read, good, expected, name="file"):
    """What `read` gives for damaged copies of a file, once it has given `expected` for the file itself."""
    readings = []
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, name)
        path.write_bytes(good)
        assert read(path) == expected

        @settings(max_examples=RUNS)
        @given(edits)
        def attempt(changes):
            path.write_bytes(damaged(good, changes) or b" ")
            try:
                readings.append(read(path))
            except MunimentError as refusal:
                assert str(refusal), "a refusal must give its cause"
                readings.append(REFUSED)

        attempt()
    return readings


def workflow(path):
    built, problems = build_workflow(read_workflow_file(path), path.name, path.parent)
    return REFUSED if problems else built.name


def site_settings(path):
    (path.parent / "etc").mkdir(exist_ok=True)
    (path.parent / "etc/x").write_text("sqlite:///x")
    return load_settings(path, path.parent).engine.settle


def bag(path):
    """Its version, how many labels and checksums it has, and its problems."""
    entries = {"data": File(0, "", "data", "data", kind="folder")}
    for source in filter(Path.is_file, BAG.rglob("*")):
        name = str(source.relative_to(BAG))
        entries[name] = File(len(entries), "", name, name, size=source.stat().st_size)
        if source.parent == BAG and name != path.name:
            (path.parent / name).write_bytes(source.read_bytes())
    found = read_bag(path.parent, entries)
    payload = [file for file in found.claims if file.path.startswith("data/")]
    return found.version, len(found.info), len(payload), found.problems


def checksum_list(path):
    return [(line.digest, line.path) for line in read_checksum_list(path.read_bytes(), "md5")]


def values_by(reader):
    def values(path):
        records, _ = reader(path.read_bytes(), path.name)
        return [field.value for record in records for field in record.fields]

    return values


def rights(path):
    found = read_rights(path.read_bytes(), path.name)
    return [target for _, target, _ in found.statements], found.problems


def dublin_core(path):
    return [field.value for field in read_dublin_core(path.read_bytes(), path.name)]


def sip(path):
    return Preflight.of(PreflightSettings(), None).check_sip(path, own=True).verdict


WRITTEN = {
    "workflow.yml": (workflow, (REPOSITORY / "workflows/standard.yml").read_bytes(), "standard"),
    "workflow.xml": (workflow, WORKFLOW_XML, "w"),
    "muniment.yml": (site_settings, SETTINGS, 5),
    "bagit.txt": (bag, (BAG / "bagit.txt").read_bytes(), SOUND_BAG),
    "bag-info.txt": (bag, (BAG / "bag-info.txt").read_bytes(), SOUND_BAG),
    "manifest-sha256.txt": (bag, (BAG / "manifest-sha256.txt").read_bytes(), SOUND_BAG),
    "checksum.md5": (checksum_list, b"0" * 32 + b"  a.txt\n", [("0" * 32, "a.txt")]),
    "metadata.csv": (
        values_by(read_metadata_table),
        b'filename,dc.title,dc.date\nobjects/a,"A, b",1921-03-04\n',
        ["A, b", "1921-03-04"],
    ),
    "metadata.json": (
        values_by(read_metadata_json),
        b'[{"filename": "objects/a", "dc.subject": ["a", 1]}]',
        ["a", "1"],
    ),
    "rights.csv": (
        rights,
        b"file,basis,status,start_date\nobjects/a,copyright,unknown,1990-02-01\n",
        (["objects/a"], []),
    ),
    "dublincore.xml": (dublin_core, b'<dublincore><title xml:lang="en">A</title></dublincore>', ["A"]),
}


@pytest.mark.parametrize("name", WRITTEN)
def test_what_people_write(name):
    read, good, expected = WRITTEN[name]

    assert any(reading != expected for reading in readings_of_damaged(read, good, expected, name))


@pytest.mark.parametrize(
    "sample", ["accepted/OK_SIP_FULL_SEDA2.2.zip", "attach-templates/Attachement_SIP_key_value.zip"]
)
def test_seda_manifests(sample):
    with zipfile.ZipFile(shared(f"samples/vitam/{sample}")) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}

    def sip_with(manifest):
        with zipfile.ZipFile(manifest.with_suffix(".zip"), "w") as archive:
            for name, data in (members | {"manifest.xml": manifest.read_bytes()}).items():
                archive.writestr(name, data)
        return sip(manifest.with_suffix(".zip"))

    readings = readings_of_damaged(sip_with, members["manifest.xml"], "OK")

    assert "KO" in readings and REFUSED not in readings


@pytest.mark.parametrize("kind", ["zip", "tar", "tar.gz"])
def test_seda_containers(kind):
    good = shared(f"samples/vitam/accepted/OK_SIP_2_GO.{kind}").read_bytes()

    readings = readings_of_damaged(sip, good, "OK")

    assert "KO" in readings and REFUSED not in readings


def test_vitam_replies():
    good = shared("samples/vitam/atr/WARNING_2.1_format.xml").read_bytes()

    assert REFUSED in readings_of_damaged(lambda path: read_reply(path).verdict, good, "WARNING")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "sample"),
    [
        ("aiff", "aiff-hul/pass.aiff"),
        ("gif", "gif-hul/pass.gif"),
        ("jpeg", "jpeg-hul/pass.jpg"),
        ("tiff", "tiff-hul/pass.tif"),
        ("warc", "warc-kb/pass.warc"),
        ("wave", "wave-hul/pass.wav"),
        ("png", "../Images/Nemastylis_geminiflora_Flower.PNG"),
    ],
)
def test_validators(transfers, family, sample):
    good = (transfers / "JHOVEModulesValidation" / sample).read_bytes()

    readings = readings_of_damaged(lambda path: validate(family, str(path))["valid"], good, True)

    assert False in readings and REFUSED not in readings
