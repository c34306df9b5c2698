"""What one step makes for later ones. A step names these in `needs` and `makes`, and the engine asks for nothing else.

A product describes the package's files as they were when it was made. If they change, it is out of date, and the
engine has it made again before any step that needs it. If none does, the package may end with a warning.
A stored AIP is never made again in that way: it may hold the only copy of a file that a later step has removed.
"""

from collections.abc import Callable
from dataclasses import dataclass

from pipeline.model.file import File
from pipeline.model.file_facts import SCANNED


@dataclass(frozen=True)
class Product:
    name: str
    """It is stored in the catalog, and never changes."""
    noun: str
    describes: Callable[[File], bool] = lambda entry: False
    """Whether adding, removing, moving or editing this entry puts the product out of date."""
    is_optional: bool = False
    """Whether a workflow may do without it. If a step makes it, that step must still come first."""
    may_come_from_plugin: bool = False
    """Whether the public API lets a plug-in make it. A plug-in does not say so, so any may have."""
    work_files: str = ""
    """The pattern of its files in `package.work`, if a plug-in may write them. One that does answers for them."""
    is_remade: bool = True
    """Whether the engine has it made again when it is out of date."""


def _is_no_log(entry: File) -> bool:
    return entry.use != "log"


def _is_unscanned(entry: File) -> bool:
    return (
        entry.kind == "file" and entry.origin in ("extracted", "added") and not entry.removed and SCANNED not in entry
    )


LAYOUT = Product("layout", "folder objects/ with the content", is_optional=True)
IDENTITIES = Product("identities", "checksum and identity of each file", is_optional=True)
METS = Product("mets", "METS", _is_no_log)
SEDA_SIP = Product("seda-sip", "SEDA SIP", _is_no_log, may_come_from_plugin=True, work_files="*.zip")
BUILT_DIP = Product("dip", "DIP", _is_no_log, is_optional=True)
STORED_AIP = Product("stored-aip", "stored AIP", lambda entry: True, may_come_from_plugin=True, is_remade=False)
VIRUS_SCAN = Product("virus-scan", "virus scan", _is_unscanned)
DECISION = Product("decision", "decision of a person")
CHECKED_LISTING = Product("checked-listing", "checked list of the job's files")
SENT_FILES = Product("sent-files", "copy of the job's files in every store")
CHECKED_TRANSFERS = Product("checked-transfers", "check of the job's files in every store")
MERGED_MANIFEST = Product("merged-manifest", "merged collection manifest")
