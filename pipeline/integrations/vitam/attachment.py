"""A split deposit needs an ingest contract that lets each SIP attach to the earlier ones."""

from collections.abc import Iterable

from pipeline.integrations.vitam.holdings import accepted
from pipeline.model.package_facts import READY_MADE_SIP, SIPS, HasFacts

_REFUSAL = ".UNAUTHORIZED_ATTACHMENT"
"""In VITAM's codes for a contract that forbids all attachment, and for one that forbids this target."""
_LIMITS = "seda.max_units, seda.max_size or seda.max_objects"
_ALLOW = (
    "have VITAM's administrator allow attachment in the contract (CheckParentLink, CheckParentId), "
    "or name a contract that allows it in seda.archival_agreement"
)


def advice_on_refusal(package: HasFacts, reasons: Iterable[str]) -> str:
    """What to add to a refusal, if it is of the attachment between the package's own SIPs. Otherwise nothing."""
    is_split = len(package[SIPS] or []) > 1 or accepted(package)
    if is_split and READY_MADE_SIP not in package and any(_REFUSAL in reason for reason in reasons):
        return f" {explain_split(package)}"
    return ""


def explain_split(package: HasFacts) -> str:
    """Why the package's SIPs attach to each other, what VITAM holds of them, and the ways on from there."""
    if not (archived := accepted(package)):
        count = len(package[SIPS] or [])
        return (
            f"The deposit was split into {count} SIPs, since it is over {_LIMITS}. Each attaches to the "
            "earlier ones, which the ingest contract does not allow. VITAM holds nothing of the deposit. "
            f"Raise those limits until it fits in one SIP, or {_ALLOW}. Then retry the package."
        )
    held = ", ".join(f"{verdict['sip']} (operation {verdict['operation']})" for verdict in archived)
    return (
        f"VITAM holds only a part of the deposit: {held}. A deposit is split into several SIPs if it is over "
        f"{_LIMITS}, or changes after it was sent. The rest must attach to that part, which the ingest contract does "
        f"not allow, and raising the limits no longer helps. To send the rest, {_ALLOW}. Then retry the package. "
        "If no contract may allow it, have that part eliminated in VITAM, reject the package, raise the limits, and "
        "deposit it again."
    )
