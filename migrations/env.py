"""Runs inside the caller's transaction: see sqlsample.planner._catalog.migrate."""

from alembic import context
from alembic.ddl.impl import DefaultImpl, _impls

if "duckdb" not in _impls:  # an application may have declared its own

    class DuckDBImpl(DefaultImpl):
        __dialect__ = "duckdb"
        transactional_ddl = True


context.configure(
    connection=context.config.attributes["connection"],
    version_table="sqlsample_version",
    version_table_schema="main",
)
context.run_migrations()
