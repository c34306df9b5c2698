"""A package has one description: parsed once, kept, and parsed again when its sources change."""

import zipfile
from collections import Counter
from pathlib import Path

import pytest
from lxml import etree

from pipeline.catalog import files, packages
from pipeline.catalog.database import open_catalog
from pipeline.catalog.schema import packages as packages_table
from pipeline.formats.metadata import description, table
from pipeline.model.description import stored_fields
from pipeline.site import Site
from tests.support import outputs
from tests.support.atom import read_dip
from tests.support.deposits import inventory, warned, zipped
from tests.support.site import make_tree
from tests.support.standard_workflow import approve_until, bitmap, deposit, folder_at, straight_through

CLOSED = "file,basis,grant_act,grant_restriction\n{},donor,publish,disallow\n"
DESCRIBED = {
    "objects/a.txt": "Dear A\n",
    "objects/private/b.txt": "Dear B\n",
    "metadata/metadata.csv": "filename,dc.title[fr]\nobjects,Lettres\nobjects/a.txt,Brouillon\n",
    "metadata/rights.csv": CLOSED.format("objects/private"),
}
TO_THE_STORE = "unpack-deposit, verify-structure, assign-identities, {}, compile-mets, store-aip, delete-working-copy"
LANGUAGE = "{http://www.w3.org/XML/1998/namespace}lang"


@pytest.fixture
def parsed(monkeypatch):
    """How often each metadata file has been parsed in this process, by its name."""
    counts = Counter()
    read, shape = description._DescriptionReader.read, table._shape

    def counted_read(reader, file, data):
        counts[file.name] += not file.name.endswith(".csv")
        read(reader, file, data)

    def counted_shape(rows, name, is_header):
        counts[name.rpartition("/")[2]] += 1
        return shape(rows, name, is_header)

    monkeypatch.setattr(description._DescriptionReader, "read", counted_read)
    monkeypatch.setattr(table, "_shape", counted_shape)
    return counts


def with_steps(site, steps, contents):
    (site.root / "workflows/unattended.yml").write_text(f"name: unattended\nsteps: [{TO_THE_STORE.format(steps)}]")
    return site.ingest(deposit(site, contents))


def titles_in_mets(package):
    return {(title.text, title.get(LANGUAGE)) for title in outputs.mets(package).iterfind(".//{*}dublincore/{*}title")}


def titles_in_sip(package):
    with zipfile.ZipFile(package["seda"][0]) as sip:
        titles = etree.fromstring(sip.read("manifest.xml")).iterfind(".//{*}Title")
        return {(title.text, title.get(LANGUAGE)) for title in titles}


def names_with_rights(package):
    sections = outputs.mets(package).iterfind("{*}amdSec")
    stated = (section for section in sections if section.find("{*}rightsMD") is not None)
    return {section.findtext(".//{*}originalName").rpartition("/")[2] for section in stated}


def shown_in_dip(package):
    return set(read_dip(Path(package["dip"]))["items"])


@pytest.mark.slow
def test_the_standard_workflow_parses_each_file_once(site, parsed):
    json = '[{"filename": "objects/p.bmp", "dc.title": "A picture"}]'
    package = straight_through(site, DESCRIBED | {"objects/p.bmp": bitmap(), "metadata/metadata.json": json})

    assert parsed == {"metadata.csv": 1, "rights.csv": 1, "metadata.json": 1}
    assert titles_in_mets(package) == {("Lettres", "fr"), ("Brouillon", "fr"), ("A picture", None)}
    assert titles_in_mets(package) < titles_in_sip(package)
    assert (names_with_rights(package), shown_in_dip(package)) == ({"b.txt"}, {"Brouillon", "A picture"})


@pytest.mark.slow
def test_a_deposit_with_no_metadata_has_nothing_parsed_or_stored(site, parsed):
    package = straight_through(site, {"a.txt": "Dear A\n"})
    stored = outputs.payload(package)

    assert package["state"] == "completed" and not parsed
    assert not [name for name, data in stored.items() if b"muniment.description" in data or b"muniment.rights" in data]


@pytest.mark.slow
def test_an_edit_at_a_gate_reaches_the_mets_the_sip_and_the_dip(site):
    package, folder = folder_at(site, DESCRIBED, "approve-normalization")
    form = folder / "metadata/dublincore.xml"
    form.write_text(form.read_text().replace("<dc:title>", "<dc:title>Letters"))
    rows = "filename,dc.title\nobjects/private/b.txt,Opened\n"
    make_tree(folder, {"metadata/metadata.csv": rows, "metadata/rights.csv": CLOSED.format("objects/a.txt")})
    package = approve_until(site, package)

    assert titles_in_mets(package) == {("Letters", None), ("Opened", None)}
    assert titles_in_sip(package) == {("Letters", None), ("Opened", None), ("a.txt", None), ("private", None)}
    assert read_dip(Path(package["dip"]))["parent"]["title"] == "Letters"
    assert (names_with_rights(package), shown_in_dip(package)) == ({"a.txt"}, {"Opened"})


@pytest.mark.slow
def test_metadata_that_is_removed_at_a_gate_is_forgotten(site):
    package, folder = folder_at(site, DESCRIBED, "appraise-for-submission")
    for name in ("metadata.csv", "rights.csv"):
        (folder / "metadata" / name).unlink()
    package = approve_until(site, package)

    assert (titles_in_mets(package), shown_in_dip(package)) == (set(), {"a.txt", "b.txt"})
    assert not [
        entry for entry in inventory(package) if {"description", "muniment.rights"} & set(entry.get("facts", ()))
    ]


def test_a_workflow_needs_no_verify_metadata_and_rows_reach_files_that_come_later(site):
    rows = "filename,dc.title\nobjects,Letters\nobjects/box.zip-contents/c.txt,Unpacked\n"
    contents = {"objects/box.zip": zipped({"c.txt": "Dear C\n"}), "metadata/metadata.csv": rows}
    package = with_steps(site, "verify-seda-inputs, extract-packages", contents)

    assert titles_in_mets(package) == {("Letters", None), ("Unpacked", None)}
    record = packages.get(open_catalog(Site.open(site.root)), package["id"])
    assert [field.value for field in stored_fields(record)] == ["Letters"]


def test_verify_metadata_warns_wherever_it_stands(site):
    contents = DESCRIBED | {"metadata/metadata.csv": "filename,dc.title\nobjects/typo.txt,A\n"}
    package = with_steps(site, "verify-seda-inputs, verify-metadata", contents)

    assert package["state"] == "completed" and warned(package, "row 2", "matches nothing")


@pytest.mark.slow
@pytest.mark.parametrize(("steps", "failing"), [("sanitize-names", "compile-mets"), ("generate-dip", "generate-dip")])
def test_unreadable_rights_fail_the_first_step_that_needs_them_until_mended(site, steps, failing):
    package = with_steps(site, steps, DESCRIBED | {"metadata/rights.csv": "file,basis\nobjects/private,whim\n"})
    assert (package["step"], package["error"]["code"]) == (failing, "metadata-invalid")
    assert "rights.csv, row 2: its basis is 'whim'" in package["error"]["message"]
    assert not list((site.root / "outbox").glob("dip/letters*"))

    make_tree(Path(package["path"]), {"metadata/rights.csv": CLOSED.format("objects/private")})
    site.run("retry", package["id"])
    site.serve_until_idle()
    assert names_with_rights(site.status(package["id"])) == {"b.txt"}


@pytest.mark.slow
def test_a_package_that_has_only_names_and_values_stored_gets_its_rights_and_languages(site):
    """So the first release left a package in flight."""
    package, _ = folder_at(site, DESCRIBED, "approve-normalization")
    catalog = open_catalog(Site.open(site.root))

    def released(facts):
        return {key: value for key, value in facts.items() if not key.startswith("muniment.")}

    entries, facts = files.load_files(catalog, package["id"]), packages.get(catalog, package["id"]).facts
    assert released(facts) != facts and released(facts)["description"] == [["dc.title", "Lettres"]]
    for entry in entries:
        entry.own_facts = released(entry.own_facts)
    with catalog.begin() as connection:
        files.update_files(connection, package["id"], entries, ["facts"])
        connection.execute(packages_table.update().values(facts=released(facts)))
    package = approve_until(site, package)

    assert titles_in_mets(package) == {("Lettres", "fr"), ("Brouillon", "fr")}
    assert (names_with_rights(package), shown_in_dip(package)) == ({"b.txt"}, {"Brouillon"})


@pytest.mark.slow
def test_the_files_of_a_closed_folder_stay_closed_when_a_person_renames_it(site, tmp_path):
    steps = TO_THE_STORE.format("verify-metadata, identify-formats, gate, generate-dip")
    (site.root / "workflows/unattended.yml").write_text(f"name: unattended\nsteps: [{steps}]\n")
    waiting = site.ingest(make_tree(tmp_path / "letters", DESCRIBED))
    Path(waiting["path"], "objects/private").rename(Path(waiting["path"], "objects/drafts"))
    site.run("approve", waiting["id"])
    package = site.status(waiting["id"])

    assert (names_with_rights(package), shown_in_dip(package)) == ({"b.txt"}, {"Brouillon"})
