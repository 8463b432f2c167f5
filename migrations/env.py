"""The planner asks for the migrations as SQL, and runs them inside its own transaction.

Given a connection in `config.attributes`, they run on that instead, as a downgrade must.
"""

from alembic import context
from alembic.ddl.impl import DefaultImpl, _impls

if "duckdb" not in _impls:  # an application may have declared its own

    class DuckDBImpl(DefaultImpl):
        __dialect__ = "duckdb"
        transactional_ddl = True


context.configure(
    connection=context.config.attributes.get("connection"),
    dialect_name="sqlite",  # DuckDB takes the same SQL
    version_table="sqlsample_version",
    version_table_schema="main",
)
context.run_migrations()
