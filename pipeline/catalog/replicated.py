"""What the lists of replicas need to know of every package. Only those columns are read, since there may be many."""

from sqlalchemy import Engine, select

from pipeline.catalog.schema import packages
from pipeline.model.facts import read_stored
from pipeline.model.package_facts import HANDLE, StoredHandle


def running_ids(catalog: Engine) -> set[str]:
    """The ids of the packages that a step is working on."""
    with catalog.connect() as connection:
        return set(connection.scalars(select(packages.c.id).where(packages.c.state == "running")))


def idle_ids(catalog: Engine) -> list[str]:
    """The ids of the packages that no step is working on, oldest first."""
    query = select(packages.c.id).where(packages.c.state != "running").order_by(packages.c.created)
    with catalog.connect() as connection:
        return list(connection.scalars(query))


def names_and_handles(catalog: Engine) -> dict[str, tuple[str, StoredHandle | None]]:
    """Each package's name and handle, by its id."""
    with catalog.connect() as connection:
        rows = connection.execute(select(packages.c.id, packages.c.name, packages.c.facts))
        return {package_id: (name, read_stored(facts, HANDLE)) for package_id, name, facts in rows}
