"""Each event keeps the agents of its time, and may have a time in another system's spelling."""

import json
from contextlib import suppress

import sqlalchemy as sa
from alembic import context, op

revision = "008"
down_revision = "007"


def upgrade() -> None:
    op.create_table(
        "agent_lists",
        sa.Column("sequence", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True),
        sa.Column("package_id", sa.String(length=36), sa.ForeignKey("packages.id"), nullable=False),
        sa.Column("agents", sa.Text(), nullable=False),
    )
    op.create_index("agent_lists_by_package", "agent_lists", ["package_id"])
    op.add_column("events", sa.Column("agent_list", sa.BigInteger()))
    if op.get_bind().dialect.name == "postgresql":
        op.alter_column("events", "time", type_=sa.Text())
    # Release 0.1.0 ended at 006. A catalog that was at 007 may hold the events of more than one release.
    if (context.config.attributes["from_revision"] or "") < "007":
        _note_release_of_packages_in_flight("0.1.0")


def _note_release_of_packages_in_flight(release: str) -> None:
    """Their METS is still to be written, and their events so far do not say which release recorded them."""
    connection = op.get_bind()
    in_flight = sa.text("SELECT id, facts FROM packages WHERE state NOT IN ('completed', 'rejected')")
    update = sa.text("UPDATE packages SET facts = :facts WHERE id = :id")
    for package_id, facts in connection.execute(in_flight).all():
        with suppress(ValueError, TypeError):  # A damaged row is reported when it is read, and stops no upgrade.
            noted = json.loads(facts) | {"muniment.begun_by": release}
            connection.execute(update, {"id": package_id, "facts": json.dumps(noted)})
