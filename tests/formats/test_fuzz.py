"""Damaged copies of good files: each parser either reads one or refuses it with its own error.

Seeded and short. FUZZ_RUNS=20000 makes it the long run.
"""

import io
import os
import tempfile
import zipfile
from contextlib import suppress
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


def survives(parse, good, name="file"):
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, name)
        path.write_bytes(good)
        parse(path)

        @settings(max_examples=RUNS)
        @given(edits)
        def attempt(changes):
            path.write_bytes(damaged(good, changes) or b" ")
            with suppress(MunimentError):
                parse(path)

        attempt()
    return True


def workflow(path):
    return build_workflow(read_workflow_file(path), path.name, path.parent)


def site_settings(path):
    (path.parent / "etc").mkdir(exist_ok=True)
    (path.parent / "etc/x").write_text("sqlite:///x")
    return load_settings(path, path.parent)


def bag(path):
    for source in (REPOSITORY / "examples/deposits/survey-bag").glob("*.txt"):
        if source.name != path.name:
            (path.parent / source.name).write_bytes(source.read_bytes())
    return read_bag(path.parent, {p.name: File(0, "", p.name, p.name) for p in path.parent.iterdir()})


def from_bytes(reader):
    return lambda path: reader(path.read_bytes(), path.name)


def sip(path):
    return Preflight.of(PreflightSettings(), None).check_sip(path, own=True)


def manifest(path):
    with zipfile.ZipFile(path.with_suffix(".zip"), "w") as archive:
        archive.write(path, "manifest.xml")
    return sip(path.with_suffix(".zip"))


def example(path):
    return (REPOSITORY / path).read_bytes()


@pytest.mark.parametrize(
    ("name", "parse", "good"),
    [
        ("workflow.yml", workflow, example("workflows/standard.yml")),
        ("workflow.xml", workflow, WORKFLOW_XML),
        ("muniment.yml", site_settings, SETTINGS),
        *((name, bag, example(f"examples/deposits/survey-bag/{name}")) for name in ("bagit.txt", "bag-info.txt")),
        ("manifest-sha256.txt", bag, example("examples/deposits/survey-bag/manifest-sha256.txt")),
        ("checksum.md5", lambda path: list(read_checksum_list(path.read_bytes(), "md5")), b"0" * 32 + b"  a.txt\n"),
        ("metadata.csv", from_bytes(read_metadata_table), b'filename,dc.title,dc.date\nobjects/a,"A, b",1921-03-04\n'),
        ("metadata.json", from_bytes(read_metadata_json), b'[{"filename": "objects/a", "dc.subject": ["a", 1]}]'),
        (
            "rights.csv",
            from_bytes(read_rights),
            b"file,basis,status,start_date\nobjects/a,copyright,unknown,1/2/1990\n",
        ),
        ("dublincore.xml", from_bytes(read_dublin_core), b'<dublincore><title xml:lang="en">A</title></dublincore>'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_people_write(name, parse, good):
    assert survives(parse, good, name)


@pytest.mark.parametrize(
    "sample", ["accepted/OK_SIP_FULL_SEDA2.2.zip", "attach-templates/Attachement_SIP_key_value.zip"]
)
def test_seda_manifests(sample):
    assert survives(manifest, zipfile.ZipFile(shared(f"samples/vitam/{sample}")).read("manifest.xml"))


@pytest.mark.parametrize("kind", ["zip", "tar", "tar.gz"])
def test_seda_containers(kind):
    assert survives(sip, shared(f"samples/vitam/accepted/OK_SIP_2_GO.{kind}").read_bytes())


def test_vitam_replies():
    def reply(path):
        with suppress(ValueError):
            read_reply(io.BytesIO(path.read_bytes()))

    assert survives(reply, shared("samples/vitam/atr/WARNING_2.1_format.xml").read_bytes())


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
    assert survives(
        lambda path: validate(family, str(path)), (transfers / "JHOVEModulesValidation" / sample).read_bytes()
    )
