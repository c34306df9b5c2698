"""What the dashboard and `status` say follows from what a step declares and finds, never from its name."""

import pytest
from lxml import html

from pipeline import Outcome, microservice
from pipeline.engine.workflow.registry import registry
from tests.support.clamd import MARKER
from tests.support.dashboard import serving
from tests.support.media_files import picture
from tests.support.site import make_tree

pytestmark = pytest.mark.slow

# The error branch rejoins the main line, which drops the error. Only the count of the step's failures is left.
REJOINING = """\
name: own
steps:
  - verify-structure
  - assign-identities
  - {id: ID, run: RUNS, on_error: sanitize-names}
  - {id: decide, run: gate, on_success: done}
  - {run: sanitize-names, on_success: decide}
"""


def text_of(answer):
    assert answer.status_code == 200, answer.text
    return " ".join(html.fromstring(answer.text).text_content().split())


def test_a_wait_on_a_person_that_is_not_at_a_gate_is_no_approval(site, tmp_path, monkeypatch):
    in_doubt = microservice("in-doubt")(lambda *_: Outcome.waiting("Ask the other archive.", 3600, on="person"))
    monkeypatch.setitem(registry().steps, "in-doubt", in_doubt)
    (site.root / "workflows/doubting.yml").write_text("name: doubting\nsteps: [verify-structure, in-doubt]\n")
    package = site.ingest(make_tree(tmp_path / "letters", {"a.txt": "a"}), "--workflow", "doubting")["id"]
    said = site.run("status", package).out
    assert "Ask the other archive." in said and f"retry {package}" in said and "approv" not in said
    refused = site.run("approve", package)
    assert refused.status == 1 and "no approval" in refused.err and f"retry {package}" in refused.err
    with serving(site) as served:
        person, program = served.person(), served.api()
        listing, overview = person.get("/"), person.get(f"/packages/{package}")
        for page in (listing, overview):
            assert "Needs a person" in text_of(page) and "Ask the other archive." in text_of(page)
            assert "Awaiting approval" not in page.text and "/review" not in page.text
            assert not html.fromstring(page.text).xpath("//*[@id='menu']//*[@class='count']")
        assert "1 Need a person" in text_of(listing)
        assert html.fromstring(overview.text).xpath("//button[@name='decision']/@value") == ["retry"]
        assert "Nothing waits for a decision" in text_of(person.get("/approvals"))
        assert person.get(f"/packages/{package}/review").status_code == 303
        answer = program.post(f"/api/v1/packages/{package}/approve")
        assert answer.status_code == 409 and "no approval" in answer.json()["error"]["message"]
        metrics = program.get("/metrics").text
        assert 'muniment_queue_depth{step="in-doubt",waits_on="person",workflow="doubting"} 1' in metrics
    assert site.status(package)["state"] == "waiting"


@pytest.mark.parametrize(
    ("runs", "then_called", "refusal"),
    [
        ("scan-viruses", "look", "has failed its virus scan"),
        ("scan-viruses", "renamed", "failed at the step look, which may have been a virus scan"),
        ("verify-checksums", "look", None),
    ],
)
def test_downloads_are_closed_after_a_failed_scan_whatever_its_id(site, tmp_path, clamd, runs, then_called, refusal):
    site.configure(antivirus={"engine": "clamd", "address": clamd})
    workflow = site.root / "workflows/own.yml"
    workflow.write_text(REJOINING.replace("ID", "look").replace("RUNS", runs))
    files = {"good.txt": "fine", "bad.txt": MARKER, "metadata/checksum.md5": f"{'0' * 32}  bad.txt\n"}
    package = site.ingest(make_tree(tmp_path / "mixed", files), "--workflow", "own")
    assert package["step"] == "decide" and any("The step look failed" in text for text in package["warnings"])
    workflow.write_text(REJOINING.replace("ID", then_called).replace("RUNS", runs))
    with serving(site) as served:
        program, one = served.api(), f"/api/v1/packages/{package['id']}"
        listed = program.get(f"{one}/files?show=originals").json()["items"]
        (good,) = (file["number"] for file in listed if file["path"] == "objects/good.txt")
        answer = program.get(f"{one}/files/{good}/content")
    assert answer.status_code == (403 if refusal else 200) and (refusal or "fine") in answer.text


def test_the_pages_show_validation_technical_metadata_and_normalization(site, tmp_path):
    whole = picture("PNG", size=(41, 29))
    site.edit_workflow("duration: 1m", "duration: 0", "standard.yml")
    deposit = make_tree(tmp_path / "scans", {"whole.png": whole, "cut.png": whole[:-30]})
    package = site.ingest(deposit, "--workflow", "standard", "--approve-all")["id"]
    with serving(site) as served:
        person, one = served.person(), f"/packages/{package}"
        listed = person.get(f"/api/v1{one}/files?show=originals").json()["items"]
        shown = {}
        for file in listed:
            terms = html.fromstring(person.get(f"{one}/files/{file['number']}").text).xpath("//dt")
            shown[file["original_path"]] = {term.text.lower(): term.getnext().text_content().strip() for term in terms}
        normalization = text_of(person.get(f"{one}/normalization"))
    assert shown["whole.png"]["validation"].startswith("valid")
    assert shown["cut.png"]["validation"].startswith("not valid")
    assert (shown["whole.png"]["width"], shown["whole.png"]["height"]) == ("41", "29")
    assert "Access copy" in normalization and "No preservation copy" in normalization
