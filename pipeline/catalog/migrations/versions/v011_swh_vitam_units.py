"""The packs of Software Heritage objects that were found in VITAM."""

import sqlalchemy as sa
from alembic import op

revision = "011"
down_revision = "010"


def upgrade() -> None:
    op.create_table(
        "swh_vitam_units",
        sa.Column("unit", sa.String(length=36), primary_key=True),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("state", sa.String(length=16), nullable=False),
        sa.Column("digest", sa.Text()),
    )
    op.create_index("swh_vitam_units_by_name", "swh_vitam_units", ["name"])
    # Earlier releases entered a pack that was ingested by hand without its objects. It is now looked at again.
    op.execute(
        "DELETE FROM swh_packs WHERE package_id IN "
        """(SELECT id FROM packages WHERE workflow = 'packfiles' AND facts NOT LIKE '%swh_pack"%')"""
    )
