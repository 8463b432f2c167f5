"""Our own DuckDB database, which reads files and frames and holds the rows that were drawn."""

import atexit
import os
import secrets
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import duckdb
from duckdb import DuckDBPyConnection

from sqlsample.engines.quoting import literal, quote, unique

# One for each process, because opening one takes longer than a small sample does. That of a
# forked child's parent stays here too: its threads are gone, so it can be neither used nor closed.
_databases: dict[int, DuckDBPyConnection] = {}
_lock = threading.Lock()


def _open() -> DuckDBPyConnection:
    process, spill = os.getpid(), tempfile.mkdtemp(prefix="sqlsample-")

    @atexit.register
    def clean_up() -> None:
        if os.getpid() == process:
            shutil.rmtree(spill, ignore_errors=True)

    settings: dict[str, Any] = {
        "temp_directory": spill,
        "enable_external_file_cache": False,  # it would grow with the input
        "pandas_analyze_sample": 2**40,  # every cell decides the type of a column of objects
    }
    return duckdb.connect(config=settings)


def connect() -> DuckDBPyConnection:
    """Its temporary tables go when it does."""
    with _lock:
        if os.getpid() not in _databases:
            _databases[os.getpid()] = _open()
        con = _databases[os.getpid()].cursor()
    # Progress is still counted, but DuckDB's own bar would go to standard output.
    con.execute("""SET enable_progress_bar = true; SET enable_progress_bar_print = false;
        SET python_enable_replacements = false""")
    return con


def scratch_folder() -> "tempfile.TemporaryDirectory[str]":
    return tempfile.TemporaryDirectory(prefix="sqlsample-", ignore_cleanup_errors=True)


@contextmanager
def attached(
    con: DuckDBPyConnection, path: "str | os.PathLike[str]", how: str = "STORAGE_VERSION 'latest'"
) -> Iterator[str]:
    """Gives the name of a database file, for as long as it is attached."""
    alias = f"sqlsample_{secrets.token_hex(8)}"
    con.execute(f"ATTACH {literal(os.path.abspath(path))} AS {alias} ({how})")
    try:
        yield alias
    finally:
        con.execute(f"USE memory; DETACH {alias}")


def time_zone_of(relation: duckdb.DuckDBPyRelation) -> str:
    """That of its connection. The relation is not run."""
    [(zone, _)] = relation.limit(0).aggregate("current_setting('TimeZone'), count(*)").fetchall()
    return str(zone)


def set_time_zone(con: DuckDBPyConnection, zone: str) -> None:
    with suppress(duckdb.Error):  # a frame may name one that DuckDB does not know
        con.execute(f"SET SESSION TimeZone = {literal(zone)}")


#: Arrow has no room for all that these hold, or DuckDB reads them back as something else.
_SENT_AS_TEXT = {"hugeint", "uhugeint", "uuid", "enum", "bit", "time with time zone", "bignum"}


def _as_sent(type_: Any) -> str:
    if type_.id == "list":
        return f"{_as_sent(type_.children[0][1])}[]"
    if type_.id == "array":
        return f"{_as_sent(type_.children[0][1])}[{type_.children[1][1]}]"
    if type_.id == "map":
        return f"MAP({', '.join(_as_sent(child) for _, child in type_.children)})"
    if type_.id == "struct" and all(name for name, _ in type_.children):
        fields = (f"{quote(name)} {_as_sent(child)}" for name, child in type_.children)
        return f"STRUCT({', '.join(fields)})"
    if type_.id == "variant" and duckdb.__version__ < "2":
        return "JSON"
    return "VARCHAR" if type_.id in _SENT_AS_TEXT else str(type_)


@contextmanager
def stream_into(relation: duckdb.DuckDBPyRelation, con: DuckDBPyConnection) -> Iterator[str]:
    """A subquery by which `con` can read a relation of another connection, once, types and all.

    The caller has to name its columns.
    """
    if "TIMESTAMP WITH TIME ZONE" in " ".join(map(str, relation.types)):
        set_time_zone(con, time_zone_of(relation))
    sent, received = [], []
    for i, type_ in enumerate(relation.types):
        name, as_sent = str(type_), _as_sent(type_)
        is_changed = as_sent != name and any(word in as_sent for word in ("VARCHAR", "JSON"))
        sent.append(f"CAST(#{i + 1} AS {as_sent})" if is_changed else f"#{i + 1}")
        needs_cast = is_changed or any(word in name for word in ("JSON", "TUPLE"))
        received.append(f"CAST(#{i + 1} AS {name})" if needs_cast else f"#{i + 1}")
    # Each step binds the query again, so one that would change nothing is left out.
    if "CAST" in "".join(sent) or unique(relation.columns) != relation.columns:
        relation = relation.project(", ".join(f"{sql} AS v{i}" for i, sql in enumerate(sent)))
    con.register("sqlsample_stream", relation.__arrow_c_stream__())
    try:
        yield f"(SELECT {', '.join(received)} FROM sqlsample_stream)"
    finally:  # while an unread stream lives, its connection takes no other query
        con.unregister("sqlsample_stream")
