"""Timers that do not depend on the clock, and the indexes that find a deposit which is there already."""

import sqlalchemy as sa
from alembic import op

revision = "007"
down_revision = "006"


def upgrade() -> None:
    op.create_table(
        "timers",
        sa.Column("package_id", sa.String(length=36), sa.ForeignKey("packages.id"), primary_key=True, nullable=False),
        sa.Column("due", sa.Double(), nullable=False),
        sa.Column("length", sa.Double(), nullable=False),
        sa.Column("boot", sa.Text(), nullable=False),
        sa.Column("uptime", sa.Double(), nullable=False),
        sa.Column("booted_at", sa.Double(), nullable=False),
    )
    op.create_table(
        "zipped_files",
        sa.Column("package_id", sa.String(length=36), sa.ForeignKey("packages.id"), primary_key=True, nullable=False),
        sa.Column("sha256", sa.String(length=64), primary_key=True),
    )
    op.create_index("zipped_files_by_digest", "zipped_files", ["sha256"])
    op.create_index("files_by_digest", "files", ["sha256"])
    op.create_index("packages_by_name", "packages", ["name"], postgresql_using="hash")
