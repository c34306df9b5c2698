"""The example plug-in, installed by its entry point and run with a real FFmpeg."""

import ast
import io
import json
import math
import re
import struct
import subprocess
import sys
import tomllib
import wave
from pathlib import Path

import pytest

import pipeline
from tests.support import outputs
from tests.support.needs import REPOSITORY, program
from tests.support.standard_workflow import deposit

EXAMPLE = REPOSITORY / "examples/recordings"
SOURCE = (EXAMPLE / "muniment_recordings.py").read_text()
STEP = "  - {run: check-recordings, options: {long_silence: 2s, tolerance: 500ms}}"


def recording(seconds):
    """A WAVE file from a text with a sign for each second: `~` for a tone and `_` for silence."""
    tone = b"".join(struct.pack("<h", int(9000 * math.sin(n / 3))) for n in range(8000))
    with wave.open(data := io.BytesIO(), "wb") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))
        file.writeframes(b"".join(tone if sign == "~" else bytes(len(tone)) for sign in seconds))
    return data.getvalue()


@pytest.fixture
def site(site, install):
    program("ffmpeg")
    pyproject = (EXAMPLE / "pyproject.toml").read_text()
    modules = tomllib.loads(pyproject)["tool"]["setuptools"]["py-modules"]
    install.project(pyproject, {name: (EXAMPLE / f"{name}.py").read_text() for name in modules})
    site.edit_workflow("  - identify-formats", f"  - identify-formats\n{STEP}")
    return site


def warnings_of(package):
    return [warning for warning in package["warnings"] if ".wav" in warning]


def test_it_imports_only_what_pipeline_exports_and_the_standard_library():
    nodes = list(ast.walk(ast.parse(SOURCE)))
    modules = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    names = {(node.module, alias.name) for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names}

    assert modules <= sys.stdlib_module_names
    assert names and names <= {("pipeline", name) for name in pipeline.__all__}


def test_the_guide_quotes_it_as_it_is():
    guide = (REPOSITORY / "docs/microservices.md").read_text()
    quoted = re.findall(r"```python\n(.*?)```", guide.partition("## An intake")[0], re.DOTALL)
    lines = {line.strip() for block in quoted for line in block.splitlines()} - {"..."}

    assert len(lines) > 15
    assert lines - {line.strip() for line in SOURCE.splitlines()} == set()


@pytest.mark.slow
def test_a_daemon_measures_recordings_with_the_sites_settings(site):
    site.configure(plugins={"recordings": {"max_size": "100kB"}})
    files = {"side a.wav": recording("~___~"), "whole.wav": recording("~~"), "long.wav": recording("~" * 7)}
    site.drop(deposit(site, files | {"notes.txt": "Two tapes.\n"}, "tapes"))
    site.serve_until_idle()

    package = site.status("tapes")
    assert warnings_of(package) == [
        "objects/long.wav: was not checked: it is larger than plugins.recordings.max_size.",
        "objects/side a.wav: is silent from 0:00:01 to 0:00:04. Listen to it.",
    ]
    header, *entries = map(json.loads, outputs.payload(package)["inventory.jsonl"].splitlines())
    assert header["facts"]["recordings.total_seconds"] == 7
    assert sorted(filter(None, (entry.get("facts", {}).get("recordings.seconds") for entry in entries))) == [2, 5]


@pytest.mark.slow
def test_a_recording_that_is_shorter_than_described_fails_until_it_is_replaced(site):
    rows = "filename,dcterms.extent\nobjects/cut.wav,0:00:04\nobjects/whole.wav,0:00:02\n"
    files = {"objects/cut.wav": recording("~~"), "objects/whole.wav": recording("~~"), "metadata/metadata.csv": rows}
    failed = site.ingest(deposit(site, files, "tapes"))

    assert failed["error"]["code"] == "recordings-too-short"
    assert failed["error"]["message"].splitlines()[1:] == [
        "objects/cut.wav: plays for 0:00:02, but is described as 0:00:04."
    ]
    assert "Put a complete copy in its place" in site.run("status", "tapes").out

    Path(failed["path"], "objects/cut.wav").write_bytes(recording("~~~~"))
    site.run("retry", "tapes")
    measured = [name for name, _, _ in outputs.events(site.status("tapes"), "metadata extraction")]
    assert sorted(measured) == ["objects/cut.wav", "objects/cut.wav", "objects/whole.wav"]


def test_a_recording_that_ffmpeg_does_not_finish_is_not_called_checked(site):
    site.configure(tools={"timeout": "1ms"})
    package = site.ingest(deposit(site, {"a.wav": recording("~")}))

    assert warnings_of(package) == ["objects/a.wav: was not checked: FFmpeg took longer than tools.timeout."]
    assert outputs.events(package, "metadata extraction") == []


def test_a_recording_that_breaks_off_gets_a_warning(site):
    (warning,) = warnings_of(site.ingest(deposit(site, {"a.wav": recording("~~")[:20001]})))

    assert warning.startswith("objects/a.wav: is damaged or cut short")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cut.wav", "cut.flac"])
def test_a_copy_that_stopped_early_fails_if_its_length_is_described(site, tmp_path, name):
    encode = [program("ffmpeg"), "-loglevel", "error", "-i", "pipe:", tmp_path / name]
    subprocess.run(encode, input=recording("~" * 20), check=True)
    whole = (tmp_path / name).read_bytes()
    rows = f"filename,dcterms.extent\nobjects/{name},0:00:20\n"
    files = {f"objects/{name}": whole[: len(whole) // 2 + 1], "metadata/metadata.csv": rows}

    assert site.ingest(deposit(site, files))["error"]["code"] == "recordings-too-short"


@pytest.mark.slow
def test_its_check_is_run_by_doctor(site):
    assert re.search("^(ok|warning) +recordings: FFmpeg detects silence", site.run("doctor").out, re.MULTILINE)

    site.configure(tools={"ffmpeg": "no-such-ffmpeg"})
    result = site.run("doctor")
    assert result.status == 1 and "problem  recordings: The program no-such-ffmpeg was not found" in result.out
