import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from pipeline.base.ids import new_id
from pipeline.base.xml_text import escape
from pipeline.formats.seda.mending import acceptable, vitam_date
from pipeline.formats.seda.units import add_copies, separate_copies, tree_of
from pipeline.model.file import File
from tests.integrations.vitam.conftest import TREE, only
from tests.support.outputs import seda_faults
from tests.support.site import make_tree
from tests.support.vitam_archive import CONTRACT, UNSAFE

DUBLIN_CORE = """filename,dc.title,dc.creator,dc.subject,dc.subject,dc.date,dc.language,dc.description,dc.rights,shelf,\
dc.publisher,dc.type,dc.identifier,dc.coverage,dc.source,dcterms.provenance
objects,The letters,"Martin, A.",post,war,1914-1918,fr,Sent home.,Public domain,B 12,La Poste,Text,L1,Verdun,Box 3,Gift
objects/a.txt,To <i>Anne</i>,,,,1916-02-21,Old French,,,,,,,,,
objects/1990,,,,,circa 1990,,,,,,,,,,
"""


@pytest.mark.slow
@pytest.mark.parametrize("version", ["2.1", "2.2", "2.3"])
def test_dublin_core_becomes_content(site, vitam, letters, version):
    site.configure(seda={"version": version})
    package = site.ingest(make_tree(letters, {"metadata/metadata.csv": DUBLIN_CORE}))
    assert seda_faults([operation.sip for operation in vitam.operations.values()], letters) == []
    units = {unit.title: unit for unit in vitam.archive.units.values()}
    root, letter = units["The letters"], units["To \u2039i\u203aAnne\u2039/i\u203a"]
    expected = {
        "Writer/FullName": ["Martin, A."],
        "Tag": ["post", "war"],
        "StartDate": ["1914-01-01"],
        "EndDate": ["1918-12-31"],
        "Language": ["fr"],
        "Description": ["Sent home.\nrights: Public domain\nshelf: B 12"],
        "OriginatingAgencyArchiveUnitIdentifier": ["L1"],
    }
    assert {path: root.values(f"Content/{path}") for path in expected} == expected
    assert letter.values("Content/CreatedDate") == ["1916-02-21"]
    assert letter.values("Content/Description") == ["language: Old French"]
    assert units["1990"].values("Content/Description") == ["date: circa 1990"]
    assert any("look-alikes" in warning and "objects/a.txt" in warning for warning in package["warnings"])


@pytest.mark.slow
def test_a_deposit_overrides_its_workflow_which_overrides_the_site(site, vitam, letters, tmp_path):
    site.ingest(make_tree(tmp_path / "plan", {"series/readme.txt": "The filing plan.\n"}))
    series = dict(vitam.archive.paths())["plan/series"]
    vitam.archive.contracts[CONTRACT]["ArchiveProfiles"] = ["PR-2"]
    rules = {"access": {"rule": "ACC-00001"}, "appraisal": {"rule": "APP-00001", "final_action": "Keep"}}
    site.configure(seda={"archival_profile": "PR-1", "rules": rules})
    only(site, "submit-to-vitam")
    site.edit_workflow("build-seda", "{run: build-seda, options: {archival_profile: PR-2}}")
    own = f"attach_to: {{system_id: {series.id}}}\nrules:\n  access: {{rule: ACC-00002, start_date: 2020-02-29}}\n"
    assert site.ingest(make_tree(letters, {"metadata/seda.yml": own}))["state"] == "completed"
    root = dict(vitam.archive.paths())["plan/series/letters"]
    assert root.values("Management/AccessRule/*") == ["ACC-00002", "2020-02-29"]
    assert root.values("Management/AppraisalRule/*") == ["APP-00001", "Keep"]


def test_faults_in_a_deposits_own_settings_have_their_lines(site, letters):
    own = "rules:\n  access: {rule: A, start_date: 2020}\n  appraisal: {rule: B}\nattach_to: {name: Title}\n"
    only(site)
    error = site.ingest(make_tree(letters, {"metadata/seda.yml": own}))["error"]
    assert error["code"] == "seda-description-invalid"
    assert all(f"metadata/seda.yml:{line}: " in error["message"] for line in (2, 3, 4))


@pytest.mark.slow
def test_a_copy_goes_to_vitam_in_its_originals_group(site, vitam, letters):
    only(site, "submit-to-vitam")
    site.edit_workflow("build-seda", "take-manual-copies, build-seda")
    make_tree(letters, {"manualNormalization/access/a.md": "# Dear A\n"})
    assert site.ingest(letters)["state"] == "completed"
    assert seda_faults([operation.sip for operation in vitam.operations.values()], letters) == []
    assert vitam.archive.tree() == TREE
    assert dict(vitam.archive.paths())["letters/a.txt"].objects["Dissemination_1"].read_text() == "# Dear A\n"


def test_copies_join_their_originals_group_wherever_they_lie():
    def entry(path, **values):
        return File(0, new_id(), path, path, **values)

    original = entry("objects/a.bmp")
    copies = [
        entry(path, use=use, source_id=original.id, origin=origin)
        for path, use, origin in (
            ("objects/a-1.tif", "preservation", "generated"),
            ("objects/manual/service/a.png", "service", "deposit"),
            ("DIP/objects/a.jpg", "access", "generated"),
            ("thumbnails/a.jpg", "thumbnail", "generated"),
        )
    ]
    orphans = [
        entry(f"objects/{o}.tif", use="preservation", source_id="gone", origin=o) for o in ("deposit", "generated")
    ]
    folders = [entry(path, kind="folder") for path in ("objects/manual", "objects/manual/service", "objects/empty")]
    content, found = separate_copies([original, *copies, *orphans, *folders])
    add_copies(units := tree_of(content, None), found)
    assert {unit.title: [item.version for item in unit.objects] for unit in units} == {
        "a.bmp": ["BinaryMaster_1", "BinaryMaster_2", "Dissemination_1", "Dissemination_2", "Thumbnail_1"],
        "deposit.tif": ["BinaryMaster_1"],
        "empty": [],
    }


@pytest.mark.parametrize(
    ("text", "date"),
    [
        ("2016-08-30T00:14:17.123456+02:00", "2016-08-29T22:14:17.123Z"),
        ("2024-05-23 10:00", "2024-05-23T10:00:00"),
        ("19/11/2015", "2015-11-19"),
        *(
            (text, None)
            for text in ("01/02/2015", "2020", "2020-05", "2021-02-29", "9000-01-01", "9000-01-01T00:00:00")
        ),
    ],
)
def test_dates_are_mended_only_where_that_is_certain(text, date):
    assert vitam_date(text) == date


@given(st.lists(st.sampled_from([*"<>/&;! \n\x7f\u2028\udce9é", "script", "amp", "]]", "--"]), min_size=1).map("".join))
def test_any_name_becomes_a_title_that_vitam_takes(name):
    title = etree.fromstring(f"<Title>{escape(acceptable(name))}</Title>").text
    assert title.strip() and not UNSAFE.search(title)
