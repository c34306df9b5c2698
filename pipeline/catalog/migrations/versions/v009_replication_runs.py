"""The replication that is asked for on a page or by the API, so that it outlasts the daemon."""

import sqlalchemy as sa
from alembic import op

revision = "009"
down_revision = "008"


def upgrade() -> None:
    op.create_table(
        "replication_runs",
        sa.Column("number", sa.Integer(), primary_key=True),
        sa.Column("id", sa.String(length=36), nullable=False),
        sa.Column("target", sa.Text(), nullable=False),
        sa.Column("asked_by", sa.Text(), nullable=False),
        sa.Column("most", sa.Integer()),
        sa.Column("package_id", sa.String(length=36)),
        sa.Column("force", sa.Boolean(), nullable=False),
        sa.Column("started", sa.Double(), nullable=False),
        sa.Column("ended", sa.Double()),
        sa.Column("tries", sa.Integer(), nullable=False),
        sa.Column("error", sa.Text()),
    )
    unfinished = sa.text("ended IS NULL")
    op.create_index(
        "one_unfinished_run_per_target",
        "replication_runs",
        ["target"],
        unique=True,
        sqlite_where=unfinished,
        postgresql_where=unfinished,
    )
    op.create_table(
        "replication_results",
        sa.Column("sequence", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True),
        sa.Column("run", sa.Integer(), sa.ForeignKey("replication_runs.number"), nullable=False),
        sa.Column("failed", sa.Boolean(), nullable=False),
        sa.Column("replica", sa.Text(), nullable=False),
    )
    op.create_index("replication_results_by_run", "replication_results", ["run"])
