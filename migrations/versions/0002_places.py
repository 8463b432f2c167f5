"""Keep where a table's rows were, and which columns were unique.

Samples that are there already stay as they are, with NULL in both columns.
"""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_COLUMNS = ("places", "unique_columns")


def upgrade() -> None:
    for name in _COLUMNS:
        op.add_column("sqlsample_catalog", sa.Column(name, sa.Text), schema="main")


def downgrade() -> None:
    for name in _COLUMNS:
        op.drop_column("sqlsample_catalog", name, schema="main")
