"""The plugin for dbt-duckdb: `plugins: [{module: sqlsample.dbt}]` in profiles.yml."""

from typing import Any

from dbt.adapters.duckdb.plugins import BasePlugin

import sqlsample


class Plugin(BasePlugin):
    """dbt imports it before it opens the database, which so gets the true aggregates if it can."""

    def configure_cursor(self, cursor: Any) -> None:
        """Macros belong to one cursor, and each thread has its own."""
        sqlsample.register(cursor)
