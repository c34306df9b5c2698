"""What one step makes for later ones. A step names these in `needs` and `makes`, and the engine asks for nothing else.

A product describes the package's files as they were when it was made. If they change, it is out of date, and the
engine has it made again before any step that needs it.
"""

from collections.abc import Callable
from dataclasses import dataclass

from pipeline.model.file import File


@dataclass(frozen=True)
class Product:
    name: str
    """It is stored in the catalog, and never changes."""
    noun: str
    describes: Callable[[File], bool] = lambda entry: False
    """Whether adding, removing, moving or editing this entry puts the product out of date."""
    is_optional: bool = False
    """Whether a step that needs it is skipped, and does not fail, in a workflow that never makes it."""


def _is_no_log(entry: File) -> bool:
    return entry.use != "log"


METS = Product("mets", "METS", _is_no_log)
SEDA_SIP = Product("seda-sip", "SEDA SIP", _is_no_log)
BUILT_DIP = Product("dip", "DIP", _is_no_log, is_optional=True)
STORED_AIP = Product("stored-aip", "stored AIP", lambda entry: True)
VIRUS_SCAN = Product("virus-scan", "virus scan")
DECISION = Product("decision", "decision of a person")
CHECKED_LISTING = Product("checked-listing", "checked list of the job's files")
SENT_FILES = Product("sent-files", "copy of the job's files in every store")
CHECKED_TRANSFERS = Product("checked-transfers", "check of the job's files in every store")
MERGED_MANIFEST = Product("merged-manifest", "merged collection manifest")
