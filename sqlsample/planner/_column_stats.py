"""What `analyze` learns of a table's columns, beyond what its sample shows."""

import math
import re
from typing import Any

from sqlsample.db import Column, Database, TableName
from sqlsample.engines.quoting import quote
from sqlsample.planner._catalog import CatalogEntry
from sqlsample.planner._intervals import hides_outliers
from sqlsample.planner._tables import RowSet, as_number

Ranges = dict[str, dict[str, Any]]

#: Longer values are prose, which nobody joins on.
_LONGEST_KEY = 64
_NO_KEY = re.compile(r"REAL|FLOAT|DOUBLE|JSON|STRUCT|MAP|UNION|VARIANT|GEOMETRY|\[", re.I)


def ranges(
    db: Database, columns: list[Column], rows: RowSet, sample: TableName, base: CatalogEntry | None
) -> Ranges:
    """Of `rows` together with those of `base`."""
    numbers = {column.name: sql for column in columns if (sql := as_number(db, column))}
    extremes = [f"{end}({sql})" for sql in numbers.values() for end in ("min", "max")]
    found = _select_many(rows, extremes)
    result = {}
    for i, (name, sql) in enumerate(numbers.items()):
        before = base.ranges.get(name, {}) if base else {}
        given = [*found[2 * i : 2 * i + 2], before.get("min"), before.get("max")]
        if ends := [float(end) for end in given if end is not None]:
            if any(map(math.isnan, ends)):
                ends = [-math.inf, math.inf]
            seen = db.run(f"SELECT {sql} FROM {db.sql(sample)} WHERE {sql} IS NOT NULL")
            hidden = hides_outliers([value for (value,) in seen], min(ends), max(ends))
            result[name] = {"min": min(ends), "max": max(ends), "outliers": hidden}
    return result


def unique_columns(
    db: Database, columns: list[Column], rows: RowSet, sample: TableName, base: CatalogEntry | None
) -> list[str]:
    """The columns that could be keys, and in which no value but NULL is repeated.

    Those that a constraint makes unique are left out, since it takes a sort to be sure.
    """
    declared = db.unique_keys(rows.table)
    candidates = [
        column
        for column in columns
        if [column.name] not in declared and not _NO_KEY.search(column.type)
    ]
    if base:
        candidates = [column for column in candidates if _continues(db, column, rows, base)]
    names = [quote(column.name) for column in candidates]
    in_sample = _select_many(
        RowSet(db, sample),
        [f"{_is_unique(n)} AND max(length(CAST({n} AS TEXT))) <= {_LONGEST_KEY}" for n in names],
    )
    return [
        column.name
        for column, name, may_be in zip(candidates, names, in_sample, strict=True)
        if may_be and rows.select(_is_unique(name))[0]
    ]


def _is_unique(name: str) -> str:
    return f"count(DISTINCT {name}) = count({name})"


def _continues(db: Database, column: Column, rows: RowSet, base: CatalogEntry) -> bool:
    """Whether a column was unique, and no new row can share a value with an old one."""
    if column.name not in (base.unique_columns or ()):
        return False
    if base.watermark and base.watermark["column"] == column.name:
        return True
    number, before = as_number(db, column), base.ranges.get(column.name)
    if not (number and before):
        return False
    [least] = rows.select(f"min({number})")
    return bool(least is None or least > before["max"])


def _select_many(rows: RowSet, aggregates: list[str]) -> list[Any]:
    found: list[Any] = []
    for start in range(0, len(aggregates), 500):  # SQLite allows 2,000 in a statement
        found += rows.select(*aggregates[start : start + 500])
    return found
