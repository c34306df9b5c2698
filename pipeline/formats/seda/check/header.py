"""The agencies, the ingest contract and the archival profile that a manifest names."""

from collections.abc import Collection
from difflib import get_close_matches

from pipeline.formats.seda.check.codes import AGENT, CONTRACT
from pipeline.formats.seda.check.referentials import Contract, Referentials
from pipeline.formats.seda.check.report import MISSING, SipReport
from pipeline.formats.seda.check.structure import Children, text_of
from pipeline.message import Message, sentences

_PROFILE = "CHECK_HEADER.CHECK_IC_AP_RELATION"


def _with_nearest(unknown: str, name: str, known: Collection[str]) -> str:
    """The message that a name is unknown, and the nearest known name if there is one."""
    near = get_close_matches(name, known, n=1)
    return sentences(
        unknown, Message("preflight-nearest-name", "The nearest is '{name}'.", name=near[0]) if near else ""
    )


def check_agencies(header: Children, manifest: str, known: Referentials, report: SipReport) -> None:
    if not text_of(header.get("ManagementMetadata/OriginatingAgencyIdentifier")):
        report.refuse(
            f"{AGENT}.EMPTY_REQUIRED_FIELD",
            manifest,
            Message("preflight-agency-missing", "OriginatingAgencyIdentifier is missing or empty."),
        )
    elif not known.agencies:
        report.skip(
            AGENT,
            Message("preflight-agencies-not-given", "Whether VITAM knows the agencies: no list of agencies was given."),
        )
    else:
        for role in ("OriginatingAgencyIdentifier", "SubmissionAgencyIdentifier"):
            if (agency := text_of(header.get(f"ManagementMetadata/{role}"))) and agency not in known.agencies:
                unknown = Message(
                    "preflight-agency-unknown", "'{agency}' is not in the list of agencies.", agency=agency
                )
                report.refuse(f"{AGENT}.UNKNOWN", f"{manifest}, {role}", _with_nearest(unknown, agency, known.agencies))


def check_contract(header: Children, manifest: str, known: Referentials, report: SipReport) -> Contract | None:
    """Check the ingest contract and the profile that the header names. Returns the contract, if it was seen."""
    name, place = text_of(header.get("ArchivalAgreement")), f"{manifest}, ArchivalAgreement"
    if not name:
        report.refuse(
            f"{CONTRACT}.CONTRACT_NOT_IN_MANIFEST",
            manifest,
            Message("preflight-contract-missing", "ArchivalAgreement is missing or empty."),
        )
        return None
    if not known.contracts:
        for check in (CONTRACT, _PROFILE):
            report.skip(
                check,
                Message(
                    "preflight-contracts-not-given",
                    "The ingest contract, and what it allows: no list of contracts was given.",
                ),
            )
        return None
    if (contract := known.contracts.get(name)) is None:
        unknown = Message("preflight-contract-unknown", "'{name}' is not in the list of ingest contracts.", name=name)
        report.refuse(f"{CONTRACT}.CONTRACT_UNKNOWN", place, _with_nearest(unknown, name, known.contracts))
        return None
    if contract.status != "ACTIVE":
        report.refuse(
            f"{CONTRACT}.CONTRACT_INACTIVE",
            place,
            Message(
                "preflight-contract-inactive", "The status of '{name}' is {status}.", name=name, status=contract.status
            ),
        )
    elif not known.contexts:
        report.skip(
            CONTRACT,
            Message(
                "preflight-context-not-given",
                "Whether your certificate may use the contract: no application context was given.",
            ),
        )
    elif not any(allowed is None or name in allowed for allowed in known.contexts):
        report.refuse(
            f"{CONTRACT}.CONTRACT_NOT_IN_CONTEXT",
            place,
            Message("preflight-contract-not-in-context", "No context that was given lists '{name}'.", name=name),
        )
    profile = text_of(header.get("ManagementMetadata/ArchivalProfile"))
    if profile not in (contract.archive_profiles or [""]):
        listed = contract.archive_profiles or Message("preflight-no-profiles", "none")
        detail = Message(
            "preflight-profile-differs",
            "It is {profile}, and '{contract}' lists {listed}.",
            profile=profile or MISSING,
            contract=name,
            listed=listed,
        )
        report.refuse(f"{_PROFILE}.DIFF", f"{manifest}, ArchivalProfile", detail)
    elif profile:
        report.skip(
            "CHECK_HEADER.CHECK_ARCHIVEPROFILE",
            Message("preflight-profile-not-checked", "Whether the manifest follows its archival profile's schema."),
        )
    return contract
