"""Events keep their own agents and one spelling of outcomes: in the METS, in `events.jsonl`, and through `rebuild`."""

import io
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import bagit
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.base.version import __version__
from pipeline.catalog.database import open_catalog
from pipeline.catalog.files import add_events, stream_events
from pipeline.errors import FileProblem
from pipeline.formats import event_log
from pipeline.model.agent import Agent
from pipeline.model.event import Event
from pipeline.model.file import File
from pipeline.site import Site
from tests.compatibility.make_site import SITES, unpack_site
from tests.support import outputs
from tests.support.premis import agents_by_file
from tests.support.site import make_tree
from tests.support.standard_workflow import approve_until
from tests.support.trees import lose_catalog

GATED = "name: gated\nsteps: [verify-structure, assign-identities, gate, compile-mets, store-aip, delete-working-copy]"
FOREIGN = Event(
    "3f0e2c1a-0000-4000-8000-000000000001", 1, "virus check", "2014-05-06T07:08:09.123456+02:00", "Pass", "ClamAV"
).with_agents(
    (
        Agent("preservation system", "Archivematica-1.4", "Archivematica", "software", "executing program"),
        Agent("Archivematica user <pk>", "7", 'username="demo"', "Archivematica user"),
    )
)


def in_catalog(site, package):
    catalog = open_catalog(Site.open(site.root))
    found = [(event, event.agents) for event in stream_events(catalog, package["id"])]
    catalog.dispose()
    return found


def rebuilt(site, package):
    lose_catalog(site)
    assert package["id"] in site.run("rebuild", "--json").json["from_store"]
    return in_catalog(site, package)


def rewrite_aip(package, name, content):
    """Change one file of an AIP that is a folder, or delete it with None, and leave the bag valid."""
    file = Path(package["aip"], "data", name)
    file.unlink() if content is None else file.write_text(content)
    bagit.Bag(package["aip"]).save(manifests=True)


@pytest.fixture
def stored(site, tmp_path):
    """A package with an event from outside, during whose ingest the repository was renamed."""
    site.configure(store={"format": "folder"}, repository={"name": "Town archive"})
    (site.root / "workflows/gated.yml").write_text(GATED)
    package = site.ingest(make_tree(tmp_path / "letters", {"objects/a.txt": "a"}), "--workflow", "gated")
    with (catalog := open_catalog(Site.open(site.root))).begin() as connection:
        add_events(connection, package["id"], [FOREIGN])
    catalog.dispose()
    site.configure(repository={"name": "County archive"})
    site.run("approve", package["id"])
    return site.status(package["id"])


@pytest.mark.slow
def test_each_event_has_the_agents_of_its_time(stored):
    def named(event_type, scheme):
        return [agent for agents in agents_by_file(stored, event_type, scheme).values() for agent in agents]

    assert outputs.faults(stored) == []
    assert named("ingestion", "repository code") == [("Town archive", None)]
    assert named("appraisal", "repository code") == [("County archive", None)]
    assert named("virus check", "preservation system") == [("Archivematica-1.4", "executing program")]
    assert named("virus check", "repository code") == []


@pytest.mark.slow
def test_the_aip_holds_the_events_of_its_mets_as_data(stored):
    header, *lines = map(json.loads, outputs.payload(stored)["events.jsonl"].splitlines())
    mets = outputs.mets(stored)

    assert header == {"format": 1}
    assert sorted(line["id"] for line in lines) == sorted(id.text for id in mets.iter("{*}eventIdentifierValue"))
    (foreign,) = (line for line in lines if line["id"] == FOREIGN.id)
    assert f"file-{foreign['file']}" == mets.find(".//{*}fileGrp/{*}file").get("ID")
    assert (foreign["time"], foreign["agents"][1]["name"]) == (FOREIGN.time, 'username="demo"')


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "content"),
    [("METS.{id}.xml", "<nothing/>"), ("events.jsonl", None), ("events.jsonl", '{"format": 2}\n')],
    ids=["from the events file", "from the METS", "from the METS beside a newer events file"],
)
def test_rebuild_brings_back_each_event_with_its_agents(site, stored, name, content):
    before = in_catalog(site, stored)
    rewrite_aip(stored, name.format(id=stored["id"]), content)

    assert (FOREIGN, FOREIGN.agents) in before
    assert rebuilt(site, stored) == before


@pytest.mark.slow
def test_a_package_that_the_first_release_began(tmp_path):
    site = unpack_site(SITES / "0.1.0.tar.gz", tmp_path)
    with closing(sqlite3.connect(site.root / "var/catalog.db")) as old, old:
        checks = "UPDATE events SET type = 'fixity check', outcome = 'pass' WHERE type = 'format identification'"
        assert old.execute(checks).rowcount
    package = approve_until(site, site.status("waiting"))

    assert outputs.faults(package) == []
    assert {outcome for _, outcome, _ in outputs.events(package, "fixity check")} == {"Pass"}
    assert b'"pass"' not in outputs.payload(package)["events.jsonl"]
    releases = agents_by_file(package, "fixity check", "preservation system")["letter.txt"]
    assert releases == [("Muniment-0.1.0", None), (f"Muniment-{__version__}", None)]
    assert {agents[0].identifier for _, agents in rebuilt(site, site.status("stored"))} == {"Muniment-0.1.0"}


PLUGIN = """
@microservice("own-check")
def own_check(package, options):
    package.record("fixity check", package.files[0], outcome="pass", agent="Smith and Sons")
    package.write("events.jsonl", "the plug-in's own")
    return Outcome.success()

@microservice("read-own-check")
def read_own_check(package, options):
    found = [(type, outcome, agent) for id, number, type, time, outcome, detail, note, agent in package.events()]
    assert ("fixity check", "pass", "Smith and Sons") in found
    return Outcome.success()
"""


@pytest.mark.slow
def test_a_plugin_keeps_its_own_spelling_and_file_while_the_mets_has_one_spelling(site, tmp_path, install):
    install.module(PLUGIN)
    (site.root / "workflows/gated.yml").write_text(GATED.replace("gate,", "own-check, read-own-check, verify-fixity,"))
    package = site.ingest(make_tree(tmp_path / "letters", {"objects/a.txt": "a"}), "--workflow", "gated")

    assert [outcome for _, outcome, _ in outputs.events(package, "fixity check")] == ["Pass", "Pass"]
    assert outputs.payload(package)["events.jsonl"] == b"the plug-in's own"
    assert "Smith and Sons" in [event.agent for event, _ in rebuilt(site, package)]


TEXT = st.text(st.sampled_from('"\\{},\n\x00\udcff é'))


@pytest.mark.slow
@given(TEXT, TEXT, st.lists(st.builds(Agent, TEXT, TEXT, TEXT, TEXT, TEXT), max_size=2))
def test_any_text_comes_back(detail, note, agents):
    event = Event("1", 0, "creation", "2001", "", detail, note).with_agents(tuple(agents))
    written = "".join(event_log.event_log_lines([event], [File(0, "uuid", "a", "a")])).encode("ascii")
    (read,) = event_log.read_event_log(io.BytesIO(written), {"uuid": 0})

    assert (read, read.agents) == (event, event.agents)


@pytest.mark.parametrize(
    "line", [b"{", b"[]", b'{"id": 1}', b"\xff", b"[" * 90_000, b" " * (16 << 20) + b"{}"], ids=len
)
def test_a_line_that_cannot_be_read_is_named(line):
    with pytest.raises(FileProblem, match=r"events\.jsonl:2: the line " + ("is longer" if line[0] == 32 else "cannot")):
        list(event_log.read_event_log(io.BytesIO(b'{"format": 1}\n' + line), {}))
