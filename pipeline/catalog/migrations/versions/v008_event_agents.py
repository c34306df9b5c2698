"""Each event keeps the agents of its time, and may have a time in another system's spelling."""

import sqlalchemy as sa
from alembic import op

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
