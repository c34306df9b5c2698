"""A split deposit needs an ingest contract that lets each SIP attach to the earlier ones."""

from collections.abc import Iterable

from pipeline.integrations.vitam.holdings import accepted
from pipeline.message import Message
from pipeline.model.package_facts import READY_MADE_SIP, SIPS, HasFacts

_REFUSAL = ".UNAUTHORIZED_ATTACHMENT"
"""In VITAM's codes for a contract that forbids all attachment, and for one that forbids this target."""
_LIMITS = Message("vitam-split-limits", "seda.max_units, seda.max_size or seda.max_objects")
_ALLOW = Message(
    "vitam-allow-attachment",
    "have VITAM's administrator allow attachment in the contract (CheckParentLink, CheckParentId), or name a "
    "contract that allows it in seda.archival_agreement",
)


def advice_on_refusal(package: HasFacts, codes: Iterable[str]) -> str:
    """What to add to a refusal with these outcome codes, if it is of the attachment between the package's own SIPs."""
    is_split = len(package[SIPS] or []) > 1 or accepted(package)
    if is_split and READY_MADE_SIP not in package and any(_REFUSAL in code for code in codes):
        return explain_split(package)
    return ""


def explain_split(package: HasFacts) -> str:
    """Why the package's SIPs attach to each other, what VITAM holds of them, and the ways on from there."""
    if not (archived := accepted(package)):
        count = len(package[SIPS] or [])
        return Message(
            "vitam-split-none-held",
            "The deposit was split into {count} SIPs, since it is over {limits}. Each attaches to the earlier "
            "ones, which the ingest contract does not allow. VITAM holds nothing of the deposit. Raise those "
            "limits until it fits in one SIP, or {remedy}. Then retry the package.",
            count=count,
            limits=_LIMITS,
            remedy=_ALLOW,
        )
    held = [
        Message(
            "vitam-sip-in-operation", "{sip} (operation {operation})", sip=reply["sip"], operation=reply["operation"]
        )
        for reply in archived
    ]
    return Message(
        "vitam-split-part-held",
        "VITAM holds only a part of the deposit: {held}. A deposit is split into several SIPs if it is over "
        "{limits}, or changes after it was sent. The rest must attach to that part, which the ingest contract does "
        "not allow, and raising the limits no longer helps. To send the rest, {remedy}. Then retry the package. "
        "If no contract may allow it, have that part eliminated in VITAM, reject the package, raise the limits, "
        "and deposit it again.",
        held=held,
        limits=_LIMITS,
        remedy=_ALLOW,
    )
