"""The condition by which draw() asks for the rows at some positions, on each database."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sqlalchemy import (
    BigInteger,
    ColumnClause,
    ColumnElement,
    FromClause,
    String,
    Text,
    bindparam,
    cast,
    text,
)

from sqlsample.db import RowLocator

#: One parameter holds any number of positions, so that nothing is compiled or prepared twice.
PARAMETER = "sqlsample_positions"


@dataclass(frozen=True)
class Probe:
    column: ColumnElement[Any]
    condition: ColumnElement[bool]  # that the row is at one of the positions in PARAMETER
    encode: Callable[[list[int]], object] = list
    decode: Callable[[Any], int] = int


def probe_of(dialect: str, source: FromClause, locator: RowLocator) -> Probe:
    """`source` is the table, or its alias."""
    column: ColumnElement[Any] = ColumnClause(locator.column, _selectable=source)
    if locator.slots_in_a_block:
        return _by_ctid(column, locator.slots_in_a_block)
    if dialect == "sqlite":
        among = text(f"(SELECT value FROM json_each(:{PARAMETER}))")
        return Probe(column, column.bool_op("IN")(among), json.dumps)
    if dialect == "postgresql":
        return Probe(column, column.bool_op("= ANY")(text(f"(CAST(:{PARAMETER} AS BIGINT[]))")))
    return Probe(column, column.in_(bindparam(PARAMETER, expanding=True, type_=BigInteger)))


def _by_ctid(ctid: ColumnElement[Any], slots_in_a_block: int) -> Probe:
    def encode(positions: list[int]) -> str:
        places = (divmod(position, slots_in_a_block) for position in positions)
        return "{" + ",".join(f'"({block},{slot + 1})"' for block, slot in places) + "}"

    def decode(place: str) -> int:
        block, slot = map(int, place[1:-1].split(","))
        return block * slots_in_a_block + slot - 1

    listed = bindparam(PARAMETER, type_=String)
    among = text(f"(CAST(CAST(:{PARAMETER} AS TEXT) AS TID[]))").bindparams(listed)
    return Probe(cast(ctid, Text), ctid.bool_op("= ANY")(among), encode, decode)
