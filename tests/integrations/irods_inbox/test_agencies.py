"""Who deposited, and the header that follows from it."""

import json
import shutil
import tarfile
import zipfile

import pytest
from lxml import etree

from pipeline.operations.doctor import seda_header, vitam
from pipeline.settings.seda import SedaSettings
from pipeline.site import Site
from tests.support.needs import shared

HEADER = ("Comment", "MessageIdentifier", "TransferRequestReplyIdentifier")
PARTIES = ("ArchivalAgreement", "TransferringAgency/Identifier", "OriginatingAgencyIdentifier")


def context(**general):
    return json.dumps({"archiveTransferGlobalMetadata": general}).encode()


def save(site, name, data):
    (site.root / "etc" / name).write_bytes(data)
    return f"etc/{name}"


def depositors(package):
    """By file name, the depositor that the AIP's METS links to its ingestion."""
    with zipfile.ZipFile(package["aip"]) as aip:
        (name,) = (name for name in aip.namelist() if "/METS." in name)
        mets = etree.fromstring(aip.read(name))
    agents, found = {element.text for element in mets.iter("{*}agentIdentifierValue")}, {}
    for section in mets.iter("{*}amdSec"):
        for event in section.iterfind(".//{*}event[{*}eventType='ingestion']"):
            for link in event.iterfind("{*}linkingAgentIdentifier[{*}linkingAgentRole='depositor']"):
                account = link.findtext("{*}linkingAgentIdentifierValue")
                assert account in agents
                found[section.findtext(".//{*}originalName").removeprefix("%transferDirectory%")] = account
    return found


def diagnoses(site, module=seda_header):
    return [(found.verdict, str(found.message)) for found in module.examine(Site.open(site.root))]


@pytest.mark.slow
def test_the_account_selects_the_header_and_is_kept_in_the_aip(archive):
    site = archive.site
    of_site = context(comment="Site", messageIdentifier="FIXED", transferRequestReplyIdentifier="R-1")
    of_town = context(comment="{name} <de la mairie>", messageIdentifier="T-{id}", archivalAgreement="IC-LOSES")
    site.configure(
        seda={"export_context": save(site, "site.config", of_site), "originating_agency": "SITE"},
        inbox={"delete": True},
    )
    archive.amend("town-hall", export_context=save(site, "town.config", of_town))
    archive.ann.put("town-hall/report.txt", b"Report\n")
    archive.ann.put("town-hall/box/a.txt", b"A\n")
    archive.bob.put("town-hall/box/b é.txt", b"B\n")
    archive.ann.put("town-hall/box/metadata/ExportContext.config", context(comment="Own", archivalAgreement="IC-TOWN"))
    archive.eve.put("eve/one.txt", b"1\n")
    archive.eve.put("eve/two.txt", b"2\n")
    packages = archive.by_name()
    report, box = packages["report.txt"], packages["box"]
    assert [package["state"] for package in packages.values()] == ["completed"] * 4
    town = ["IC-TOWN", "TOWN", "SITE"]
    assert archive.header(report, *HEADER, *PARTIES) == ["report.txt <de la mairie>", f"T-{report['id']}", "R-1", *town]
    for name in ("one.txt", "two.txt"):
        found = archive.header(packages[name], *HEADER, *PARTIES)
        assert found == ["Site", "FIXED", "R-1", "IC-HOSPITAL", "HOSPITAL", "SITE"]
    assert archive.header(box, *HEADER, *PARTIES) == ["Own", f"T-{box['id']}", "R-1", *town]
    assert (archive.vitam.verdicts(), archive.muniment.sees(), archive.sips) == (["OK"] * 4, [], [])
    assert archive.ann.session.collections.exists(f"{archive.inbox}/town-hall")

    assert depositors(report) == {"report.txt": "ann#tempZone"}
    assert depositors(box).items() >= {"a.txt": "ann#tempZone", "b é.txt": "bob#tempZone"}.items()
    shutil.rmtree(site.root / "var")
    (site.root / "var").mkdir()
    assert site.run("rebuild").status == 0
    assert site.status(box["id"])["deposited_by"] == "ann#tempZone, bob#tempZone"
    assert "Deposited by: ann#tempZone" in " ".join(site.run("status", report["id"]).out.split())


@pytest.mark.slow
def test_a_deposit_cannot_claim_another_agreement_or_agency_unless_it_may(archive):
    archive.amend("eve", may_set="originating_agency")
    claims = {
        "config/ExportContext.config": context(archivalAgreement="IC-TOWN"),
        "xml/__GlobalMetadata.xml": b"<TransferringAgency><Identifier>TOWN</Identifier></TransferringAgency>",
        "yml/metadata/seda.yml": b"archival_agreement: IC-TOWN\n",
        "path/metadata/seda.yml": b"export_context: ~nobody-at-all/town.config\n",
        "allowed/metadata/seda.yml": b"originating_agency: WARD-7\n",
    }
    for key, data in claims.items():
        archive.eve.put(f"eve/{key}", data)
        archive.eve.put(f"eve/{key.partition('/')[0]}/a.txt", key.encode())
    packages = archive.by_name()
    assert archive.header(packages.pop("allowed"), *PARTIES) == ["IC-HOSPITAL", "HOSPITAL", "WARD-7"]
    assert "export_context is for the site" in packages.pop("path")["error"]["message"]
    for package in packages.values():
        assert (package["step"], "but for this agency it is" in package["error"]["message"]) == (
            "verify-seda-inputs",
            True,
        )
    assert archive.vitam.verdicts() == ["OK"]


@pytest.mark.slow
def test_an_account_that_its_agency_does_not_name_is_refused_until_it_does(archive):
    archive.muniment.command(f"ichmod own eve {archive.inbox}/town-hall")
    archive.eve.put("town-hall/a.txt", b"A\n")
    archive.muniment.put("stray.txt", b"Stray\n")
    packages = archive.by_name()
    assert [package["error"]["code"] for package in packages.values()] == ["depositor-unknown"] * 2
    archive.look()
    assert "deposited by eve#tempZone" in archive.eve.labels("town-hall/a.txt")["REASON"]
    assert (archive.sips, archive.vitam.verdicts()) == ([], [])

    archive.amend("town-hall", accounts=["ann", "eve#tempZone"])
    archive.site.run("retry", packages["a.txt"]["id"])
    assert archive.header(archive.by_name()["a.txt"], "ArchivalAgreement") == ["IC-TOWN"]


@pytest.mark.slow
def test_in_a_shared_inbox_the_account_alone_selects_and_no_agencies_means_the_sites_header(archive):
    for line in ("ichmod inherit", "ichmod write ann"):
        archive.muniment.command(f"{line} {archive.inbox}")
    archive.ann.put("a.txt", b"A\n")
    archive.ann.put("town-hall/c.txt", b"C\n")
    assert archive.header(archive.by_name()["a.txt"], "ArchivalAgreement") == ["IC-TOWN"]

    archive.site.configure(inbox={"agencies": None}, seda={"archival_agreement": "IC-SITE"})
    archive.ann.put("b.txt", b"B\n")
    packages = archive.by_name()
    assert sorted(packages) == ["a.txt", "b.txt", "c.txt"]  # The agency's collection does not pass for a deposit.
    assert archive.header(packages["b.txt"], "ArchivalAgreement") == ["IC-SITE"]
    assert depositors(packages["b.txt"]) == {"b.txt": "ann#tempZone"}


@pytest.mark.slow
def test_resips_own_config_serves_a_single_object_and_passes_the_preflight(archive):
    with tarfile.open(shared("samples/vitam/resip.tar.gz")) as samples:
        saved = save(archive.site, "ExportContext.config", samples.extractfile("resip/ExportContext.config").read())
    archive.site.configure(seda=dict.fromkeys(SedaSettings.model_fields), preflight={"schemas": shared("schemas")})
    archive.site.configure(seda={"export_context": saved})
    assert [verdict for verdict, _ in diagnoses(archive.site, vitam)] == ["ok"]
    archive.eve.put("eve/a.txt", b"A\n")
    (package,) = archive.run()
    assert archive.header(package, *HEADER, *PARTIES, "LegalStatus") == [
        "Avec valeurs utilisables sur environnement de démo Vitam",
        "SIP SEDA de test",
        "Identifier3",
        "IC-HOSPITAL",
        "HOSPITAL",
        "Service_producteur",
        "Public Archive",
    ]
    assert archive.vitam.verdicts() == ["OK"]


@pytest.mark.parametrize(
    ("data", "verdict", "words"),
    [
        (None, "problem", "site.config: it cannot be read"),
        (b'{\n"a": }', "problem", "site.config:2: this is not valid JSON"),
        (b" " * (1 << 20) + b"{}", "problem", "it is over"),
        (context(comment=3), "problem", "comment must be text"),
        (context(messageIdentifier="FIXED"), "warning", "share the message identifier 'FIXED'"),
        (context(nowFlag=False, date="2020-06-11T12:00:00"), "warning", "dated 2020-06-11"),
        (context(messageIdentifier="M-{id}", archivalAgreement="IC-9"), "ok", "the agreement is 'IC-9'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_doctor_reads_the_sites_context(site, data, verdict, words):
    site.configure(seda={"export_context": save(site, "site.config", data) if data else "etc/site.config"})
    found, message = diagnoses(site)[-1]
    assert (found, words in message) == (verdict, True)


@pytest.mark.parametrize(
    ("agencies", "words"),
    [
        ({"a/b": {}}, "must be the name of a collection"),
        ({"..": {}}, "must be the name of a collection"),
        ({"town": {"accounts": "ann, bob"}}, "inbox.agencies.town.accounts"),
        ({"town": {"may_set": "agency"}}, "originating_agency"),
    ],
)
def test_faulty_agencies_are_named(site, agencies, words):
    site.configure(inbox={"agencies": agencies})
    result = site.run("status")
    assert (result.status, words in result.err) == (2, True)
