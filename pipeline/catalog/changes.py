"""What people and programs have done to the files of a package."""

from sqlalchemy import Engine, Text, select, type_coerce

from pipeline.catalog.schema import files
from pipeline.model.facts import read_stored
from pipeline.model.file_facts import ACCEPTED_CHANGES


def accepted_changes_of(catalog: Engine, package_id: str) -> list[str]:
    """A line for each change, which starts with the file's path."""
    changed = type_coerce(files.c.facts, Text).contains(f'"{ACCEPTED_CHANGES.key}"', autoescape=True)
    query = select(files.c.path, files.c.facts).where(files.c.package_id == package_id, changed)
    with catalog.connect() as connection:
        rows = connection.execute(query.order_by(files.c.number))
        return [
            f"{path}: {sentence}" for path, facts in rows for sentence in read_stored(facts, ACCEPTED_CHANGES) or []
        ]
