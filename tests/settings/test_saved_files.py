"""Settings and workflow files as people save them: they work, or the error gives the file and the line."""

import pytest

from pipeline.engine.workflow.spelling import read_workflow_file
from pipeline.site import Site
from tests.support.site import make_tree

SETTINGS = "repository:\n  name: Archives de l'Hérault\n  code: no\nseda:\n  archival_agency: 0750\n"
SETTINGS += "antivirus:\n  engine: None\n"
WORKFLOWS = {
    "w.yml": "name: no\ndescription: Dépôts\nreceive: ['0750']\nsteps:\n  - run: verify-bag\n",
    "w.xml": '<?xml version="1.0" encoding="UTF-8"?>\n<workflow name="no">\n\t<description>Dépôts</description>\n'
    '\t<receive>0750</receive>\n\t<step run="verify-bag"/>\n</workflow>\n',
}


@pytest.mark.parametrize("end", ["\r\n", "\r", " \t\n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_encoding_and_line_end(tmp_path, encoding, end):
    files = WORKFLOWS | {"etc/muniment.yml": SETTINGS}
    make_tree(tmp_path, {name: text.replace("\n", end).encode(encoding) for name, text in files.items()})
    settings = Site.open(tmp_path).settings
    assert (settings.repository.name, settings.repository.code) == ("Archives de l'Hérault", "no")
    assert (settings.seda.archival_agency, settings.antivirus.engine) == ("0750", "none")
    expected = {"name": "no", "description": "Dépôts", "receive": ["0750"], "steps": [{"run": "verify-bag"}]}
    assert [read_workflow_file(tmp_path / name).value for name in WORKFLOWS] == [expected, expected]


@pytest.mark.parametrize("file", ["etc/muniment.yml", "workflows/unattended.yml"])
@pytest.mark.parametrize(
    ("data", "says"),
    [
        (b"a:\r\n\tb: c\r\n", "tab"),
        (b"a: b\r\na: c\r\n", "already given on line 1"),
        ("a:\n\xa0\xa0b: c\n".encode(), "no-break space"),
        ("a:\n  b:\xa0c\n".encode(), "no-break space"),
        ("a:\n  b: Архив области\n".encode("cp1251"), "Save it as UTF-8"),
        ("a:\n  b: 北京\n".encode("gbk"), "Save it as UTF-8"),
        ("a:\n  b: オガジク\n".encode("cp932"), "Save it as UTF-8"),
    ],
    ids=["tab", "repeated", "indent", "colon", "cyrillic", "chinese", "japanese"],
)
def test_what_cannot_be_read_gives_its_line(site, file, data, says):
    make_tree(site.root, {file: data})
    result = site.run("workflow", "check")
    assert result.status == 2 and f"{file}:2: " in result.out + result.err and says in result.out + result.err
