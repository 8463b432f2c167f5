"""The Datasette plugin, which Datasette finds by its entry point."""

from collections.abc import Awaitable, Callable
from copy import deepcopy
from typing import Any
from weakref import WeakKeyDictionary

from datasette import hookimpl

import sqlsample

_OURS = """SELECT name FROM sqlite_master WHERE type = 'table'
    AND (name IN ('sqlsample_catalog', 'sqlsample_version') OR name GLOB 'sqlsample_sample_*')"""

#: For each Datasette before 1.0: the metadata that hides our tables.
_metadata: WeakKeyDictionary[Any, dict[str, Any]] = WeakKeyDictionary()


@hookimpl
def prepare_connection(conn: Any) -> None:
    sqlsample.register(conn)


@hookimpl
def startup(datasette: Any) -> Callable[[], Awaitable[None]]:
    async def hide_our_tables() -> None:
        settings = getattr(datasette, "config", None)
        if not isinstance(settings, dict):
            settings = _metadata.setdefault(datasette, {})
        for name, database in datasette.databases.items():
            for (table,) in await database.execute(_OURS):
                of_database = settings.setdefault("databases", {}).setdefault(name, {})
                of_database.setdefault("tables", {}).setdefault(table, {}).setdefault(
                    "hidden", True
                )

    return hide_our_tables


@hookimpl(optionalhook=True)
def get_metadata(datasette: Any) -> dict[str, Any]:
    return deepcopy(_metadata.get(datasette, {}))  # Datasette merges the user's own into it
