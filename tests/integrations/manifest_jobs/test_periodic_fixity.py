"""Cornell's Periodic Fixity config, and its result on the ticket."""

import shlex
import shutil

import pytest

from tests.support.manifests import queue, retry, run
from tests.support.needs import shared
from tests.support.stored_collections import NAME, OLD, entry, seed, storage_manifest

A = "reel 1/a.txt"
pytestmark = pytest.mark.slow


def write_config(folder, manifest):
    (folder / "em.json").write_bytes(manifest)
    lines = ":type: Periodic Fixity\n:depositor: RMC/RMA\n:collection: films\n:dest_path: /gone/a,/gone/b\n"
    (folder / "config.yml").write_text(f"{lines}:ingest_manifest: em.json\n:ticket_id: CULAR-1\n")
    return folder / "config.yml"


def comments(site, jira, ticket="CULAR-1"):
    site.run("notices", "send")
    return "\n".join(jira.tickets[ticket])


def test_cornells_config_as_it_is(site, buckets, jira, tmp_path):
    name, jira.tickets["CULAR-xxxx"] = "test_depositor/test_collection", []
    config = shutil.copy(shared("samples/cular/configs/expected_periodic_fixity_config.yaml"), tmp_path)
    (tmp_path / "_EM_collection_manifest.json").write_bytes(seed(buckets, name=name))
    job = queue(site, config)
    site.serve_until_idle()
    assert (site.status(job)["state"], site.status(job)["warnings"]) == ("completed", [])
    assert "Copies read and verified: 10, of 4 listed files" in comments(site, jira, "CULAR-xxxx")
    assert jira.statuses("CULAR-xxxx")[-1][1] == "Finished"


def test_damage_and_strays_go_to_the_ticket_and_a_retry_reads_only_those(site, buckets, jira, tmp_path):
    config = write_config(tmp_path, seed(buckets))
    buckets[0].write(f"{NAME}/{A}", b"fir5t")
    buckets[1].write(f"{NAME}/stray", b"")
    job = queue(site, config)
    assert run(site, job)["error"]["code"] == "fixity-differs"
    said = comments(site, jira)
    assert f"{NAME}/{A} in s3 is damaged" in said and f"{NAME}/stray in s3-west: no manifest lists it" in said
    assert retry(site, job)["state"] == "failed"

    buckets[1].remove(f"{NAME}/stray")
    site.configure(audit={"repair": True})
    ended = retry(site, job)
    assert ended["state"] == "completed" and "repaired from s3-west" in ended["warnings"][0]
    assert buckets[0].read(f"{NAME}/{A}") == OLD[A]


def test_each_check_reads_anew_and_waits_for_a_store_that_is_down(site, disks, tmp_path):
    config = write_config(tmp_path, seed(disks))
    assert run(site, queue(site, config))["state"] == "completed"
    disks[0].write(f"{NAME}/{A}", b"fir5t")
    disks[1].root.rename(away := tmp_path / "away")
    waiting = run(site, job := queue(site, config))
    assert waiting["state"] == "waiting" and "s3-west" in waiting["message"]
    away.rename(disks[1].root)
    assert "damaged or missing: 1" in retry(site, job)["error"]["message"]


def test_the_configs_own_manifest_counts(site, disks, tmp_path):
    seed(disks)
    failed = run(site, queue(site, write_config(tmp_path, storage_manifest([entry(A, b"other")]))))
    assert "in the config's manifest its SHA-1 is" in failed["error"]["message"]
    refused = site.run("queue", write_config(tmp_path, storage_manifest([], "a/b")), "--yes")
    assert refused.status == 2 and "it is the manifest of a/b" in refused.err


def test_an_upgraded_site_is_told_how_to_get_the_workflow(site, disks, tmp_path):
    config = write_config(tmp_path, seed(disks))
    (site.root / "workflows/periodic-fixity.yml").unlink()
    shutil.copy(*shlex.split(site.run("queue", config, "--yes").err.partition(": cp ")[2]))
    (tmp_path / "em.json").unlink()
    ended = run(site, queue(site, config))
    assert ended["state"] == "completed" and "the stores' was used" in ended["warnings"][0]


def test_the_workflow_takes_no_deposit(site, disks, letters):
    assert site.ingest(letters, "--workflow", "periodic-fixity")["error"]["code"] == "not-queued"
