"""infer_types: gives a column of text the type that every cell of it in the source has."""

import json
import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import ClassVar

from duckdb import DuckDBPyConnection

from sqlsample.core.errors import ArgumentError
from sqlsample.core.messages import option
from sqlsample.sources.options import Options
from sqlsample.sources.results import ABSENT, PythonRows, StoredRows, WorkspaceRows
from sqlsample.sources.text import datetimes, numbers
from sqlsample.sources.text.column_types import CELL, Reader, TextColumn


class _Reading(ABC):
    """One way to read a column's cells."""

    #: The types that it may give, the narrowest first.
    types: ClassVar[tuple[str, ...]]

    @abstractmethod
    def fit_sql(self, cell: str) -> str:
        """A number in which a bit is set for each of `types` that holds the cell exactly."""

    @abstractmethod
    def value_sql(self, cell: str) -> str: ...


@dataclass
class _Numbers(_Reading):
    spelling: numbers.Spelling
    types = ("BIGINT", "UBIGINT", "DOUBLE")

    def fit_sql(self, cell: str) -> str:
        plain = self.value_sql(cell)
        is_small_and_plain = f"strlen({cell}) < 16 AND TRY_CAST({cell} AS UBIGINT)::TEXT = {cell}"
        # A leading zero, a telephone number, an IP address, or a whole part that would be rounded.
        codes = r"^\s*([-+]?0\d|\+\d{7,}\s*$|\d+(\.\d\d\d){3}\s*$|[-+]?\d{17,}[.,])"
        is_code = f"regexp_matches({cell}, '{codes}')"
        whole = f"""(TRY_CAST({plain} AS BIGINT) IS NOT NULL)::INT
            + 2 * (TRY_CAST({plain} AS UBIGINT) IS NOT NULL)::INT
            + 4 * (abs(TRY_CAST({plain} AS DOUBLE)) < {2**53})::INT"""
        return rf"""CASE WHEN {is_small_and_plain} THEN 7
            WHEN NOT {self.spelling.matches_sql(cell)} OR {is_code} THEN 0
            WHEN regexp_full_match({plain}, '[-+]?\d+') THEN {whole}
            WHEN isfinite(TRY_CAST({plain} AS DOUBLE)) OR {cell} ILIKE '%inf%' THEN 4 ELSE 0 END"""

    def value_sql(self, cell: str) -> str:
        return self.spelling.plain_sql(cell)


class _Booleans(_Reading):
    types = ("BOOLEAN",)

    def fit_sql(self, cell: str) -> str:
        return f"(lower(trim({cell})) IN ('true', 'false'))::INT"

    def value_sql(self, cell: str) -> str:
        return f"trim({cell})"


@dataclass
class _Moments(_Reading):
    #: One of datetimes.ORDERS, a strptime format, or None for spellings that need neither.
    order: str | None
    types = ("DATE", "TIMESTAMP", "TIMESTAMPTZ")

    def fit_sql(self, cell: str) -> str:
        moment = self.value_sql(cell)
        has_nanoseconds = rf"regexp_matches({cell}, '[.,]\d{{6}}0*[1-9]')"
        has_a_zone = rf"regexp_matches({cell}, '(?i):\d\d.*(z|utc|gmt|[-+]\d[\d:]*)\s*$')"
        return f"""CASE WHEN {moment} IS NULL THEN 0
            WHEN NOT contains({cell}, ':') THEN 6 + ({moment}::TIME = '00:00')::INT
            WHEN {has_nanoseconds} THEN 0 WHEN {has_a_zone} THEN 4 ELSE 6 END"""

    def value_sql(self, cell: str) -> str:
        return datetimes.moment_sql(cell, self.order)


def _readings(column: TextColumn, notes: list[str]) -> Iterator[_Reading]:
    """Those that the first cells leave open. If all of these are missing, that is every one."""
    first = column.present
    if column.is_declared_text:
        return
    if all(map(column.is_time, first)):
        unclear = filter(datetimes.needs_an_order, first)
        orders = set(datetimes.ORDERS).intersection(*map(datetimes.orders_of, unclear))
        if column.options.text.dates:
            yield _Moments(column.options.text.dates)
        elif any(re.fullmatch(r"\d\.\d+\.\d\d|\d+\.\d\.\d\d", cell) for cell in first):
            doubt = f"column {column.name!r} may hold versions; for dates pass {option('dates')}"
            notes.append(f"left as text: {doubt}")
        elif any(map(datetimes.needs_an_order, first)):
            yield from map(_Moments, sorted(orders))
        else:
            yield _Moments(None)
    if not first or column.is_boolean:
        yield _Booleans()
    if not first or numbers.are_quantities(first):
        try:
            yield _Numbers(column.spelling())
        except ArgumentError as error:
            notes.append(f"left as text: {error}")


class Inference:
    def __init__(self, reader: Reader, options: Options) -> None:
        self._names, self._options = reader.names, options
        named = None if options.columns is None else options.names_used()
        self._columns = {
            i: TextColumn(name, CELL.format(i), reader.cells[i], reader, options)
            for i, name in enumerate(reader.names)
            if named is None or name.strip().casefold() in named
        }
        self._open = [
            (i, reading)
            for i, column in self._columns.items()
            for reading in _readings(column, options.notes)
        ]
        self.needed = {i for i, _ in self._open}
        self._settled: dict[int, tuple[_Reading, str]] = {}

    def examine(self, con: DuckDBPyConnection, rows: str) -> None:
        """Reads every row of the source, whether or not it passes the filter."""
        fits = []
        for i, reading in self._open:
            cell = self._columns[i].sql
            is_present = self._columns[i].is_present_sql(cell)
            fits.append(f"bit_and(CASE WHEN {is_present} THEN {reading.fit_sql(cell)} END)")
        found = con.execute(f"SELECT {', '.join(fits)} FROM ({rows})").fetchall()[0] if fits else ()
        for (i, reading), bits in zip(self._open, found, strict=True):
            types = [type_ for bit, type_ in enumerate(reading.types) if (bits or 0) >> bit & 1]
            if not types:
                continue
            if isinstance(reading, _Moments) and i in self._settled:
                self._settled[i] = reading, "VARCHAR"
            self._settled.setdefault(i, (reading, types[0]))
        for i in [i for i, (_, type_) in self._settled.items() if type_ == "VARCHAR"]:
            del self._settled[i]
            self._options.notes.append(
                f"left as text: the cells of column {self._names[i]!r} do not settle which is the "
                f"day and which the month; pass {option('dates')} with mdy, dmy or ymd"
            )

    def _typed_sql(self, position: int, cell: str) -> str:
        reading, type_ = self._settled[position]
        is_present = self._columns[position].is_present_sql(cell)
        return f"CAST(CASE WHEN {is_present} THEN {reading.value_sql(cell)} END AS {type_})"

    def convert(self, con: DuckDBPyConnection, drawn: StoredRows) -> StoredRows:
        positions = list(range(len(drawn.columns)))
        if self._options.columns is not None:
            known = {name: i for i, name in enumerate(self._names)}
            positions = [known.get(name, -1) for name in drawn.columns]
        typed = {at: i for at, i in enumerate(positions) if i in self._settled}
        if not typed:
            return drawn
        if isinstance(drawn, WorkspaceRows):
            drawn.rewrite({at: self._typed_sql(i, f"c{at}") for at, i in typed.items()})
            return drawn
        assert isinstance(drawn, PythonRows)
        rows = [list(row) for row in drawn.cells]
        alike = defaultdict(list)  # a wide file has many columns, and few kinds of them
        for at, i in typed.items():
            alike[self._typed_sql(i, "cell")].append(at)
        for sql, places in alike.items():
            texts = json.dumps([row[at] and str(row[at]) for row in rows for at in places])
            select = f"SELECT {sql} FROM unnest(from_json(?, '[\"VARCHAR\"]')) AS _(cell)"
            values = con.execute(select, [texts]).fetchall()
            for (row, at), (value,) in zip(product(rows, places), values, strict=True):
                row[at] = ABSENT if row[at] is ABSENT else value
        return PythonRows(drawn.columns, list(rows))
