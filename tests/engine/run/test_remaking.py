"""A step that needs a METS or a SIP never gets one that the files have outgrown, and a stored AIP is left alone."""

import hashlib
import zipfile
from pathlib import Path

import pytest

from pipeline import Outcome, microservice
from pipeline.base.ids import new_id
from pipeline.engine.workflow.registry import registry
from tests.support import outputs
from tests.support.deposits import zipped
from tests.support.site import make_tree
from tests.support.workflows import FIRST, timeline, write_workflow

DEPOSIT = {"a.txt": "a", "Thumbs.db": "litter"}


def listed_in_mets(package):
    return outputs.mets(package).xpath("//*[local-name()='FLocat']/@*[local-name()='href']")


@pytest.fixture
def add_plugin_step(monkeypatch):
    """Installs a function of a package as a plug-in's step, named as the function is."""

    def install_step(function, **arguments):
        name = function.__name__.replace("_", "-")
        step = microservice(name, **arguments)(lambda package, options: function(package) or Outcome.success())
        installed = registry()
        monkeypatch.setitem(installed.steps, name, step)
        installed.from_plugins.add(name)

    yield install_step
    registry.cache_clear()


def add_stamp(package):
    package.write("objects/stamp.txt", new_id(), use="original")


def sign_sip(package):
    with zipfile.ZipFile(package.work / package.facts["sips"][0], "a") as sip:
        sip.comment = b"signed"
    package.write("metadata/signature.txt", new_id(), use="metadata")


def seal_mets(package):
    [mets] = package.work.glob("METS.*.xml")
    package.write("logs/seal.txt", hashlib.sha256(mets.read_bytes()).hexdigest())


def test_a_mets_is_compiled_again_when_a_later_step_removes_a_file(site, tmp_path):
    write_workflow(site, *FIRST, "compile-mets", "remove-system-files", "store-aip", "delete-working-copy")
    package = site.ingest(make_tree(tmp_path / "letters", DEPOSIT))

    assert package["state"] == "completed"
    assert outputs.objects(package) == {"a.txt": b"a"}
    assert listed_in_mets(package) == ["objects/a.txt"]
    assert "The files have changed since the METS was made" in site.run("status", package["id"]).out


def test_a_sip_is_built_and_checked_again_when_a_later_step_removes_a_file(site, tmp_path):
    write_workflow(site, *FIRST, "build-seda", "check-seda", "remove-system-files", "submit-to-vitam")
    package = site.ingest(make_tree(tmp_path / "letters", DEPOSIT))

    with zipfile.ZipFile(package["seda"][0]) as sip:
        assert len(sip.namelist()) == 2 and b"Thumbs" not in sip.read("manifest.xml")
    assert timeline(site, package)[-5:] == [
        "remove-system-files",
        "submit-to-vitam",
        "build-seda",
        "check-seda",
        "submit-to-vitam",
    ]


def test_a_stored_aip_keeps_a_file_that_a_later_step_removes(site, tmp_path):
    site.configure(replicas={"far": {"kind": "directory", "path": make_tree(tmp_path / "far", {})}})
    removal = "{run: remove-system-files, options: {names: [a.txt]}}"
    write_workflow(site, *FIRST, "compile-mets", "store-aip", removal, "replicate", "delete-working-copy")
    package = site.ingest(make_tree(tmp_path / "letters", {"a.txt": "a", "b.txt": "b"}))

    assert package["state"] == "completed"
    assert outputs.objects(package) == {"a.txt": b"a", "b.txt": b"b"}
    [replica] = (tmp_path / "far").glob("*.zip")
    assert replica.read_bytes() == Path(package["aip"]).read_bytes()
    assert [warning for warning in package["warnings"] if "after the AIP was stored" in warning]


def test_a_file_that_comes_after_the_aip_was_stored_keeps_the_working_copy(site, add_plugin_step, tmp_path):
    add_plugin_step(add_stamp)
    write_workflow(site, *FIRST, "compile-mets", "store-aip", "add-stamp", "delete-working-copy")
    package = site.ingest(make_tree(tmp_path / "letters", {"a.txt": "a"}))

    assert package["error"]["code"] == "file-unaccounted"
    assert len(list(site.watched.glob("failed/*/objects/stamp.txt"))) == 1


def free_space(package):
    if "objects/a.txt" in package.by_path:
        package.remove(package.by_path["objects/a.txt"], "It is safe in the AIP.")
    package.write("logs/freed.txt", "a.txt")


def set_aside(site):
    """The bytes of each file named a.txt in the AIPs that are set aside in the store."""
    found = [path.read_bytes() for path in site.root.glob("store/.set-aside/*/data/objects/a.txt")]
    for path in site.root.glob("store/.set-aside/*.zip"):
        with zipfile.ZipFile(path) as aip:
            found += [aip.read(name) for name in aip.namelist() if name.endswith("/a.txt")]
    return found


@pytest.mark.parametrize("form", ["zip", "folder"])
def test_a_retry_keeps_the_aip_that_holds_the_only_copy_of_a_removed_file(site, add_plugin_step, tmp_path, form):
    add_plugin_step(free_space, redo_after=())
    site.configure(store={"format": form})
    write_workflow(site, *FIRST, "compile-mets", "store-aip", "free-space", "delete-working-copy")
    assert site.ingest(make_tree(tmp_path / "letters", {"a.txt": "a", "b.txt": "b"}))["state"] == "failed"
    site.run("retry", "letters")

    package = site.status("letters")
    assert package["state"] == "completed" and outputs.objects(package) == {"b.txt": b"b"}
    assert set_aside(site) == [b"a"]
    assert [warning for warning in package["warnings"] if "objects/a.txt: was removed by the workflow" in warning]


def test_a_program_that_deletes_a_stored_file_does_not_delete_its_only_copy(site, tmp_path):
    free = '{id: free, command: ["rm", "objects/a.txt"]}'
    write_workflow(site, *FIRST, "compile-mets", "store-aip", free, "delete-working-copy")
    package = site.ingest(make_tree(tmp_path / "letters", {"a.txt": "a", "b.txt": "b"}))

    assert package["state"] == "completed" and set_aside(site) == [b"a"]


def test_what_a_person_removes_after_storing_leaves_the_store(site, tmp_path):
    write_workflow(site, *FIRST, "remove-system-files", "compile-mets", "store-aip", "gate", "delete-working-copy")
    waiting = site.ingest(make_tree(tmp_path / "letters", DEPOSIT | {"b.txt": "b"}))
    Path(waiting["path"], "objects/a.txt").unlink()
    site.run("approve", "letters")

    assert outputs.objects(site.status("letters")) == {"b.txt": b"b"}
    assert not (site.root / "store/.set-aside").exists()


def test_formats_that_are_found_late_reach_the_mets_and_the_sip(site, tmp_path):
    write_workflow(site, *FIRST, "build-seda", "compile-mets", "identify-formats", "submit-to-vitam", "store-aip")
    package = site.ingest(make_tree(tmp_path / "letters", {"a.txt": "Dear A\n"}))

    assert outputs.mets(package).findtext(".//{*}formatRegistryKey") == "x-fmt/111"
    with zipfile.ZipFile(package["seda"][0]) as sip:
        assert b"<FormatId>x-fmt/111</FormatId>" in sip.read("manifest.xml")


def test_a_log_that_a_plugin_writes_outside_logs_reaches_the_mets_and_the_sip(site, add_plugin_step, tmp_path):
    def describe(package):
        package.write("metadata/metadata.csv", "filename,dc.title\nobjects/a.txt,A late title\n")
        package.write("objects/a.ocr.txt", "read by a machine")

    add_plugin_step(describe)
    write_workflow(site, *FIRST, "build-seda", "compile-mets", "describe", "submit-to-vitam", "store-aip")
    package = site.ingest(make_tree(tmp_path / "letters", {"a.txt": "a"}))

    assert outputs.mets(package).findtext(".//{*}title") == "A late title"
    with zipfile.ZipFile(package["seda"][0]) as sip:
        assert b"a.ocr.txt" in sip.read("manifest.xml")


def test_the_aip_has_no_premis_record_of_a_file_that_a_later_step_removed(site, tmp_path):
    write_workflow(site, *FIRST, "write-file-metadata", "compile-mets", "remove-system-files", "store-aip")
    package = site.ingest(make_tree(tmp_path / "letters", DEPOSIT))

    (record,) = (content for name, content in outputs.payload(package).items() if name.startswith("logs/fileMeta/"))
    assert b"a.txt" in record


def test_a_plugins_format_outlasts_a_new_name_with_the_same_extension(site, add_plugin_step, tmp_path):
    def name_format(package):
        for file in package.files:
            if "lab" not in file.facts:
                package.update(file, puid="fmt/1234", format_name="Laboratory run")
                package.note(file, "lab", True)

    add_plugin_step(name_format)
    write_workflow(site, *FIRST, "identify-formats", "name-format", "gate", "compile-mets", "store-aip")
    objects = Path(site.ingest(make_tree(tmp_path / "letters", {"run1.dat": "1 2 3"}))["path"], "objects")
    (objects / "run1.dat").rename(objects / "run-01.dat")
    site.run("approve", "letters")

    assert outputs.mets(site.status("letters")).findtext(".//{*}formatRegistryKey") == "fmt/1234"


def test_a_format_that_a_steps_renaming_has_put_in_doubt_gets_a_warning(site, add_plugin_step, tmp_path):
    def to_csv(package):
        package.move(package.files[0], "objects/table.csv")

    add_plugin_step(to_csv)
    write_workflow(site, *FIRST, "identify-formats", "to-csv", "compile-mets", "store-aip")
    package = site.ingest(make_tree(tmp_path / "letters", {"table.txt": "a,b\n1,2\n"}))

    assert [warning for warning in package["warnings"] if "a recorded format may be wrong" in warning]


def test_a_plugin_that_changes_files_runs_once_and_a_warning_says_so(site, add_plugin_step, tmp_path):
    add_plugin_step(add_stamp)
    write_workflow(site, *FIRST, "compile-mets", "add-stamp", "store-aip", "delete-working-copy")
    package = site.ingest(make_tree(tmp_path / "letters", {"a.txt": "a"}))

    assert sorted(listed_in_mets(package)) == ["objects/a.txt", "objects/stamp.txt"]
    assert timeline(site, package).count("add-stamp") == 1
    assert [warning for warning in package["warnings"] if "add-stamp did not run again" in warning]


def test_a_plugin_that_reads_the_mets_sees_the_one_that_is_stored(site, add_plugin_step, tmp_path):
    add_plugin_step(seal_mets)
    write_workflow(site, *FIRST, "compile-mets", "seal-mets", "remove-system-files", "store-aip")
    package = site.ingest(make_tree(tmp_path / "letters", DEPOSIT))

    with zipfile.ZipFile(package["aip"]) as aip:
        stored = {name.rpartition("/")[2]: aip.read(name) for name in aip.namelist()}
    assert stored["seal.txt"].decode() == hashlib.sha256(stored[f"METS.{package['id']}.xml"]).hexdigest()
    assert listed_in_mets(package) == ["objects/a.txt"] and package["warnings"] == []


@pytest.mark.parametrize(("between", "builds"), [([], 1), (["remove-system-files"], 2)])
def test_a_sip_that_a_plugin_signs_goes_out_signed(site, add_plugin_step, tmp_path, between, builds):
    add_plugin_step(sign_sip)
    write_workflow(site, *FIRST, "build-seda", "sign-sip", *between, "submit-to-vitam")
    package = site.ingest(make_tree(tmp_path / "letters", DEPOSIT))

    with zipfile.ZipFile(package["seda"][0]) as sip:
        assert sip.comment == b"signed" and (b"Thumbs" in sip.read("manifest.xml")) == (not between)
    assert timeline(site, package).count("build-seda") == builds


def test_a_warning_names_the_program_that_saw_only_the_earlier_sip(site, tmp_path):
    sign = '{id: sign, command: ["true"]}'
    write_workflow(site, *FIRST, "build-seda", sign, "remove-system-files", "submit-to-vitam")
    package = site.ingest(make_tree(tmp_path / "letters", DEPOSIT))

    assert [warning for warning in package["warnings"] if "sign did not run again" in warning]


def test_nothing_is_made_twice_in_the_shipped_order(site, tmp_path):
    package = site.ingest(make_tree(tmp_path / "letters", DEPOSIT))

    assert package["state"] == "completed"
    assert len(timeline(site, package)) == len(set(timeline(site, package))) > 10
    assert not [warning for warning in package["warnings"] if "Have the workflow" in warning]


@pytest.mark.parametrize(
    ("steps", "said"),
    [
        (["identify-formats", "generate-dip", "remove-system-files"], "after the DIP was made"),
        (["build-seda", "submit-to-vitam", "remove-system-files"], "after the SEDA SIP was built"),
        (["compile-mets", "store-aip", "remove-system-files"], "after the AIP was stored"),
        (["scan-viruses", "identify-formats", "extract-packages"], "have not been scanned"),
    ],
)
def test_a_product_that_is_left_out_of_date_gets_a_warning(site, tmp_path, steps, said):
    write_workflow(site, *FIRST, *steps)
    package = site.ingest(make_tree(tmp_path / "letters", DEPOSIT | {"box.zip": zipped({"b.txt": "b"})}))

    assert package["state"] == "completed"
    assert len([warning for warning in package["warnings"] if said in warning]) == 1


def test_a_file_to_which_a_step_gives_another_extension_is_identified_again(site, tmp_path, monkeypatch):
    @microservice("to-csv")
    def to_csv(package, options):
        package.move(package.files[0], "objects/table.csv")
        return Outcome.success()

    monkeypatch.setitem(registry().steps, "to-csv", to_csv)
    again = "{id: again, run: identify-formats}"
    write_workflow(site, *FIRST, "identify-formats", "to-csv", again, "compile-mets", "store-aip")
    package = site.ingest(make_tree(tmp_path / "letters", {"table.txt": "a,b\n1,2\n"}))

    assert outputs.mets(package).findtext(".//{*}formatRegistryKey") == "x-fmt/18" and package["warnings"] == []
