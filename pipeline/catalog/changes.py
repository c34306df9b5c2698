"""What people and programs have done to the files of a package."""

from sqlalchemy import Engine, Text, type_coerce

from pipeline.catalog.browsing import files_where
from pipeline.catalog.schema import files
from pipeline.model.changes import accepted_changes
from pipeline.model.file_facts import ACCEPTED_CHANGES


def accepted_changes_of(catalog: Engine, package_id: str) -> list[str]:
    """A package's `accepted_changes`, without reading the files that have none."""
    may_be_changed = type_coerce(files.c.facts, Text).contains(f'"{ACCEPTED_CHANGES.key}"', autoescape=True)
    return accepted_changes(files_where(catalog, package_id, may_be_changed))
