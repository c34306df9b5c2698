"""Counts of the normalization events, in place of an index over them."""

import sqlalchemy as sa
from alembic import op

revision = "006"
down_revision = "005"


def upgrade() -> None:
    op.create_table(
        "rule_tallies",
        sa.Column("sequence", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True),
        sa.Column("package_id", sa.String(length=36), sa.ForeignKey("packages.id"), nullable=False),
        sa.Column("detail", sa.Text(), nullable=False),
        sa.Column("outcome", sa.Text(), nullable=False),
        sa.Column("events", sa.Integer(), nullable=False),
    )
    op.create_index("rule_tallies_by_package", "rule_tallies", ["package_id"])
    op.execute(
        "INSERT INTO rule_tallies (package_id, detail, outcome, events) SELECT package_id, detail, outcome, count(*) "
        "FROM events WHERE type = 'normalization' GROUP BY package_id, detail, outcome"
    )
    op.drop_index("events_of_normalization", "events")
