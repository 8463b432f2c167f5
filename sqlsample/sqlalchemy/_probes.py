"""The condition by which draw() asks for the rows at some positions, on each database."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    FromClause,
    String,
    and_,
    bindparam,
    text,
)

from sqlsample.db import RowLocator
from sqlsample.sqlalchemy import internals

#: One parameter holds any number of positions, so that nothing is compiled or prepared twice.
PARAMETER = "sqlsample_positions"


@dataclass(frozen=True)
class Probe:
    column: ColumnElement[Any]
    condition: ColumnElement[bool]  # that the row is at one of the positions in PARAMETER
    encode: Callable[[list[int]], object] = list


def probe_of(dialect: str, source: FromClause, locator: RowLocator) -> Probe:
    """`source` is the table, or its alias."""
    column: ColumnElement[Any] = internals.column_of(source, locator.column)
    if locator.slots_in_a_block:
        return _by_ctid(column, locator)
    if dialect == "sqlite":
        among = text(f"(SELECT value FROM json_each(:{PARAMETER}))")
        return Probe(column, column.bool_op("IN")(among), json.dumps)
    if dialect == "postgresql":
        return Probe(column, column.bool_op("= ANY")(text(f"(CAST(:{PARAMETER} AS BIGINT[]))")))
    return Probe(column, column.in_(bindparam(PARAMETER, expanding=True, type_=BigInteger)))


def _by_ctid(ctid: ColumnElement[Any], locator: RowLocator) -> Probe:
    listed = bindparam(PARAMETER, type_=String)
    among = text(f"(CAST(CAST(:{PARAMETER} AS TEXT) AS TID[]))").bindparams(listed)
    has_room = text(locator.has_room(":sqlsample_table", ":sqlsample_blocks"))
    has_room = has_room.bindparams(sqlsample_table=locator.oid, sqlsample_blocks=locator.blocks)
    return Probe(ctid, and_(ctid.bool_op("= ANY")(among), has_room), locator.as_tids)
