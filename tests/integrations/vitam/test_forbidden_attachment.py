"""A deposit that must be split, under an ingest contract that forbids attachment."""

import json

import pytest

from tests.integrations.vitam.conftest import only, retried
from tests.support.site import make_tree

pytestmark = pytest.mark.slow

FILES = {f"{number}.txt": b"File %d\n" % number for number in range(5)}
TREE = {"many": None} | {f"many/{name}": data for name, data in FILES.items()}


@pytest.fixture
def deposit(site, vitam, tmp_path):
    only(site, "check-seda", "submit-to-vitam")
    site.configure(seda={"max_units": 4})
    vitam.archive.contracts["IC-000001"]["CheckParentLink"] = "UNAUTHORIZED"
    return make_tree(tmp_path / "many", FILES)


@pytest.mark.parametrize("known_from", ["vitam", "referentials"])
def test_nothing_is_sent_if_the_contract_is_known_and_a_higher_limit_sends_it_whole(
    site, vitam, deposit, tmp_path, known_from
):
    if known_from == "referentials":
        vitam.denied.add("ingestcontracts:id:read")
        export = json.dumps([{"Identifier": "IC-000001", **vitam.archive.contracts["IC-000001"]}])
        site.configure(preflight={"referentials": str(make_tree(tmp_path / "exports", {"contracts.json": export}))})
    package = site.ingest(deposit)
    assert (package["error"]["code"], vitam.operations) == ("seda-refused", {})
    assert "split into 2 SIPs, since it is over seda.max_units" in package["error"]["message"]
    site.configure(seda={"max_units": 40})
    assert retried(site, package)["error"] is None
    assert (vitam.verdicts(), vitam.archive.tree()) == (["OK"], TREE)


@pytest.mark.parametrize("contract", ["IC-000001", "IC-000002"])
def test_a_deposit_that_is_half_archived_says_so_and_is_completed_under_a_contract_that_allows_it(
    site, vitam, deposit, contract
):
    vitam.denied.add("ingestcontracts:id:read")
    package = site.ingest(deposit)
    assert (package["error"]["code"], vitam.verdicts()) == ("vitam-refused", ["OK", "KO"])
    site.configure(seda={"max_units": 40})
    for failed in (package, retried(site, package)):
        for words in ("only a part", next(iter(vitam.operations)), "split", "seda.max_units", "no longer helps"):
            assert words in failed["error"]["message"]
    vitam.archive.contracts[contract] = {"Status": "ACTIVE"}
    site.configure(seda={"archival_agreement": contract})
    assert retried(site, package)["error"] is None
    assert (vitam.verdicts(), vitam.archive.tree()) == (["OK", "KO", "KO", "OK"], TREE)


def test_an_attachment_that_was_asked_for_is_not_blamed_on_a_split(site, deposit):
    site.configure(seda={"max_units": 40, "attach_to": {"system_id": "a" * 36}})
    error = site.ingest(deposit)["error"]
    assert (error["code"], "split" in error["message"]) == ("vitam-refused", False)
