"""Workflow files: their two spellings, their checks, and editing them while the daemon runs."""

import json
import sys

import jsonschema
import pytest
import yaml
from lxml import etree

from tests.support import outputs
from tests.support.needs import REPOSITORY
from tests.support.site import make_tree, wait_for

STAMP = """import pathlib, sys
folder = pathlib.Path(sys.argv[1])
if (folder / "objects/secret.txt").exists():
    sys.exit("secret.txt may not be archived")
(folder / "objects/stamp.txt").write_text(sys.argv[2])
"""
FIRST = ["verify-structure", "assign-identities", "sanitize-names", "identify-formats"]
LAST = ["compile-mets", "store-aip", "delete-working-copy"]


def in_yaml(script, alarm):
    stamp = {"id": "stamp", "command": [sys.executable, script, "{package}", "{name}"], "on_error": "alarm"}
    branch = {"id": "alarm", "command": ["touch", alarm], "on_success": "failed", "timeout": "10m"}
    return yaml.safe_dump({"name": "unattended", "receive": ["inbox"], "steps": [*FIRST, stamp, *LAST, branch]})


def in_xml(script, alarm):
    first, last = ("".join(f'<step run="{name}"/>' for name in names) for names in (FIRST, LAST))
    return f"""<workflow name="unattended"><receive>inbox</receive>{first}
      <step id="stamp" on_error="alarm">
        <command><arg>{sys.executable}</arg><arg>{script}</arg><arg>{{package}}</arg><arg>{{name}}</arg></command>
      </step>{last}
      <step id="alarm" on_success="failed" timeout="10m"><command><arg>touch</arg><arg>{alarm}</arg></command></step>
    </workflow>"""


@pytest.mark.slow
@pytest.mark.parametrize(("spell", "file"), [(in_yaml, "unattended.yml"), (in_xml, "unattended.xml")])
def test_an_admin_adds_a_command_and_an_error_branch_while_the_daemon_runs(site, tmp_path, spell, file):
    (tmp_path / "stamp.py").write_text(STAMP)
    site.start_daemon()
    (site.root / "workflows/unattended.yml").unlink()
    (site.root / "workflows" / file).write_text(spell(str(tmp_path / "stamp.py"), str(tmp_path / "alarm")))
    wait_for((site.watched / "inbox").exists, "the new receive folder")
    site.drop(make_tree(tmp_path / "a; $(b)", {"a.txt": "a"}), "inbox")
    site.drop(make_tree(tmp_path / "refused", {"secret.txt": "s"}), "inbox")

    stamped = site.wait_until("a; $(b)", "completed")
    assert outputs.objects(stamped) == {"a.txt": b"a", "stamp.txt": b"a; $(b)"}
    assert "objects/stamp.txt" in [name for name, _, _ in outputs.events(stamped, "format identification")]
    refused = site.wait_until("refused", "failed")
    assert (refused["step"], refused["error"]["code"], (tmp_path / "alarm").exists()) == (
        "stamp",
        "command-failed",
        True,
    )
    assert "secret.txt may not be archived" in refused["error"]["message"]


def test_both_spellings_give_one_graph_and_fit_their_schemas(site):
    schemas = site.root / "workflows/schema"
    (site.root / "workflows/unattended.yml").write_text(in_yaml("s", "a"))
    from_yaml = site.run("workflow", "graph", "unattended", "--format", "dot").out
    (site.root / "workflows/unattended.yml").unlink()
    (site.root / "workflows/unattended.xml").write_text(in_xml("s", "a"))

    assert site.run("workflow", "graph", "unattended", "--format", "dot").out == from_yaml
    assert '"stamp" -> "alarm" [style=dashed' in from_yaml
    assert site.run("workflow", "graph").out.startswith("flowchart TD")
    etree.XMLSchema(file=schemas / "workflow.xsd").assertValid(etree.fromstring(in_xml("s", "a")))
    schema = json.loads((schemas / "workflow.schema.json").read_text())
    for text in (in_yaml("s", "a"), *(path.read_text() for path in REPOSITORY.glob("workflows/*.yml"))):
        jsonschema.validate(yaml.safe_load(text), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"name": "x", "steps": [{"run": "verify-structure", "options": {"strik": True}}]}, schema)


@pytest.mark.parametrize(
    ("steps", "line", "says"),
    [
        ("- verify-bag\n- scan-virus", 4, "unknown step 'scan-virus'. Did you mean 'scan-viruses'?"),
        ("- run: verify-structure\n  options:\n    strikt: true", 5, "unknown option 'strikt'. Did you mean 'strict'?"),
        ("- run: verify-bag\n  on_error: hold", 4, "on_error leads to 'hold', which is not a step"),
        ("- {run: verify-bag, on_success: done}\n- store-aip", 4, "'store-aip' cannot be reached"),
        ("- verify-bag\n- {run: store-aip, on_success: verify-bag}", 3, "a loop with no way out"),
        ("- verify-bag\n- verify-bag", 4, "Give this step an id of its own"),
        ("- id: x\n  command: stamp {package}", 4, "a command is a list"),
        ("- id: x\n  command: [stamp, '{pakage}']", 4, "Did you mean 'package'?"),
        ("- run: verify-bag\n  timeout: soon", 4, "'soon' cannot be read"),
        ("- run: verify-bag\n  run: store-aip", 4, "already given on line 3"),
        ("- id: ../up\n  run: verify-bag", 3, "names a folder"),
    ],
)
def test_check_gives_the_file_the_line_and_the_cause(site, steps, line, says):
    (site.root / "workflows/mine.yml").write_text(f"name: mine\nsteps:\n{steps}\n")
    result = site.run("workflow", "check")

    assert result.status == 2
    assert f"mine.yml:{line}: " in result.err and says in result.err


def test_check_gives_lines_in_xml_too(site):
    rows = ['<workflow name="mine">', '<step run="verify-structure">', '<option name="strikt">1</option>', "</step>"]
    (site.root / "workflows/mine.xml").write_text("\n".join([*rows, '<step run="nope"/>', "</workflow>"]))
    said = site.run("workflow", "check").err

    assert "mine.xml:3: unknown option" in said and "mine.xml:5: unknown step" in said


@pytest.mark.slow
def test_an_invalid_or_stranding_edit_leaves_the_old_workflow_in_force(site, tmp_path, plugin):
    site.edit_workflow("  - build-seda", "  - wait-for-go\n  - build-seda")
    site.start_daemon()
    site.drop(make_tree(tmp_path / "patient", {"a.txt": "a"}))
    site.wait_until("patient", "waiting")

    site.edit_workflow("  - wait-for-go\n", "")
    wait_for(lambda: "would strand patient-" in site.log(), "the refusal")
    site.edit_workflow("store-aip", "store-ape")
    wait_for(lambda: "unknown step 'store-ape'" in site.log(), "the refusal")
    (site.root / "go").touch()
    assert site.wait_until("patient", "completed")["aip"]


@pytest.mark.slow
def test_a_command_past_its_time_out_is_ended(site, tmp_path):
    site.edit_workflow("  - build-seda", "  - {id: nap, command: [sleep, '600'], timeout: 0.3s}\n  - build-seda")
    package = site.ingest(make_tree(tmp_path / "letters", {"a.txt": "a"}))

    assert (package["step"], package["error"]["code"]) == ("nap", "step-timeout")


def test_an_error_branch_that_leads_back_is_bounded(site, tmp_path):
    steps = "- {id: work, command: ['false'], on_error: mend, on_success: done}\n"
    steps += "- {id: mend, command: ['true'], on_success: work}\n"
    (site.root / "workflows/mine.yml").write_text(f"name: mine\nsteps:\n{steps}")
    package = site.ingest(make_tree(tmp_path / "letters", {"a.txt": "a"}), "--workflow", "mine")

    assert (package["state"], package["step"]) == ("failed", "work")
