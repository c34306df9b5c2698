"""The versions of handles."""

import sqlalchemy as sa
from alembic import op

revision = "002"
down_revision = "001"


def upgrade() -> None:
    op.create_table(
        "handles",
        sa.Column("package_id", sa.String(36), sa.ForeignKey("packages.id"), primary_key=True),
        sa.Column("handle", sa.Text, nullable=False),
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("folded_name", sa.Text, nullable=False),
        sa.UniqueConstraint("handle", "version", name="handles_one_version"),
        sa.UniqueConstraint("folded_name", name="handles_one_name"),
    )
