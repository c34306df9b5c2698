"""The lookup of Software Heritage objects."""

import sqlalchemy as sa
from alembic import op

revision = "005"
down_revision = "004"


def upgrade() -> None:
    op.create_table(
        "swh_packs",
        sa.Column("number", sa.Integer(), primary_key=True),
        sa.Column("package_id", sa.String(length=36), nullable=False, unique=True),
        sa.Column("withdrawn", sa.Boolean(), nullable=False),
    )
    op.create_table(
        "swh_objects",
        sa.Column("key", sa.LargeBinary(), primary_key=True),
        sa.Column("pack", sa.Integer(), nullable=False),
        sa.Column("position", sa.BigInteger(), nullable=False),
        sqlite_with_rowid=False,
    )
