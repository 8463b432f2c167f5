"""Create the catalog of stored samples. docs/stored-format.md describes it."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "sqlsample_catalog",
        sa.Column("schema_name", sa.Text, nullable=False),
        sa.Column("table_name", sa.Text, nullable=False),
        sa.Column("sample_table", sa.Text, primary_key=True),
        sa.Column("table_rows", sa.BigInteger, nullable=False),
        sa.Column("sample_rows", sa.BigInteger, nullable=False),
        sa.Column("analyzed_at", sa.Text, nullable=False),
        sa.Column("columns", sa.Text, nullable=False),
        sa.Column("ranges", sa.Text, nullable=False),
        sa.Column("watermark", sa.Text),
        schema="main",
    )


def downgrade() -> None:
    samples = op.get_bind().exec_driver_sql("SELECT sample_table FROM main.sqlsample_catalog")
    for name in samples.scalars().all():
        op.drop_table(name, schema="main", if_exists=True)
    op.drop_table("sqlsample_catalog", schema="main")
