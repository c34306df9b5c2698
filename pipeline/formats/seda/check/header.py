"""The agencies, the ingest contract and the archival profile that a manifest names."""

from collections.abc import Collection
from difflib import get_close_matches

from pipeline.formats.seda.check.codes import AGENT, CONTRACT
from pipeline.formats.seda.check.referentials import Contract, Referentials
from pipeline.formats.seda.check.report import Report
from pipeline.formats.seda.check.structure import Children, text_of

_PROFILE = "CHECK_HEADER.CHECK_IC_AP_RELATION"


def _not_in(name: str, known: Collection[str], what: str) -> str:
    near = get_close_matches(name, known, n=1)
    return f"'{name}' is not in the list of {what}." + (f" The nearest is '{near[0]}'." if near else "")


def check_agencies(header: Children, manifest: str, known: Referentials, report: Report) -> None:
    if not text_of(header.get("ManagementMetadata/OriginatingAgencyIdentifier")):
        report.refuse(f"{AGENT}.EMPTY_REQUIRED_FIELD", manifest, "OriginatingAgencyIdentifier is missing or empty.")
    elif not known.agencies:
        report.skip(AGENT, "Whether VITAM knows the agencies: no list of agencies was given.")
    else:
        for role in ("OriginatingAgencyIdentifier", "SubmissionAgencyIdentifier"):
            if (agency := text_of(header.get(f"ManagementMetadata/{role}"))) and agency not in known.agencies:
                report.refuse(f"{AGENT}.UNKNOWN", f"{manifest}, {role}", _not_in(agency, known.agencies, "agencies"))


def check_contract(header: Children, manifest: str, known: Referentials, report: Report) -> Contract | None:
    """Returns the contract, if it was seen."""
    name, place = text_of(header.get("ArchivalAgreement")), f"{manifest}, ArchivalAgreement"
    if not name:
        report.refuse(f"{CONTRACT}.CONTRACT_NOT_IN_MANIFEST", manifest, "ArchivalAgreement is missing or empty.")
        return None
    if not known.contracts:
        for check in (CONTRACT, _PROFILE):
            report.skip(check, "The ingest contract, and what it allows: no list of contracts was given.")
        return None
    if (contract := known.contracts.get(name)) is None:
        report.refuse(f"{CONTRACT}.CONTRACT_UNKNOWN", place, _not_in(name, known.contracts, "ingest contracts"))
        return None
    if contract.status != "ACTIVE":
        report.refuse(f"{CONTRACT}.CONTRACT_INACTIVE", place, f"The status of '{name}' is {contract.status}.")
    elif not known.contexts:
        report.skip(CONTRACT, "Whether your certificate may use the contract: no application context was given.")
    elif not any(allowed is None or name in allowed for allowed in known.contexts):
        report.refuse(f"{CONTRACT}.CONTRACT_NOT_IN_CONTEXT", place, f"No context that was given lists '{name}'.")
    profile = text_of(header.get("ManagementMetadata/ArchivalProfile"))
    if profile not in (contract.archive_profiles or [""]):
        detail = f"It is {profile or 'missing'}, and '{name}' lists {', '.join(contract.archive_profiles) or 'none'}."
        report.refuse(f"{_PROFILE}.DIFF", f"{manifest}, ArchivalProfile", detail)
    elif profile:
        report.skip("CHECK_HEADER.CHECK_ARCHIVEPROFILE", "Whether the manifest follows its archival profile's schema.")
    return contract
