"""A pyarrow Table or RecordBatch."""

from bisect import bisect_left
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import duckdb
from duckdb import DuckDBPyConnection

from sqlsample.sources import workspace
from sqlsample.sources.frames.base import Frame, group_numbers, would_round_in_pandas
from sqlsample.sources.results import conversion

_KEPT_BY_DUCKDB = "boolean integer float32 float64 date32 decimal128"
_KEPT_BY_DUCKDB += " string large_string binary large_binary"
if duckdb.__version__ >= "1.5":  # 1.4 has pyarrow filter them, which it cannot
    _KEPT_BY_DUCKDB += " string_view binary_view"


def survives_duckdb(type_: Any) -> bool:
    """Whether values of an Arrow type are sure to be the same after a cast back from DuckDB's."""
    types = conversion.library("pyarrow").types
    if types.is_list(type_) or types.is_large_list(type_):
        return survives_duckdb(type_.value_type)
    if types.is_struct(type_):
        has_plain_names = 0 < len({f.name.lower() for f in type_ if f.name}) == type_.num_fields
        return has_plain_names and all(survives_duckdb(field.type) for field in type_)
    if types.is_timestamp(type_):
        return not (type_.unit == "ns" and type_.tz)
    return any(getattr(types, f"is_{name}", id)(type_) is True for name in _KEPT_BY_DUCKDB.split())


def take_rows(table: Any, positions: Sequence[int]) -> Any:
    """As `table.take`, which would first join each column's chunks, and lacks some types."""
    pyarrow, wanted = conversion.library("pyarrow"), sorted(set(positions))
    parts, start = [], 0
    for batch in table.to_batches():
        own = wanted[bisect_left(wanted, start) : bisect_left(wanted, start + len(batch))]
        if own:
            parts.append(_take(batch, [position - start for position in own]))
        start += len(batch)
    places = {position: place for place, position in enumerate(wanted)}
    taken = _take(pyarrow.Table.from_batches(parts, table.schema), [places[p] for p in positions])
    for i, field in enumerate(taken.schema):
        if str(field.type) in (
            "string_view",
            "binary_view",
        ):  # which would keep all the source's text
            taken = taken.set_column(i, field, pyarrow.array(taken[i].to_pylist(), field.type))
    return taken


def _take(table: Any, positions: list[int]) -> Any:
    pyarrow = conversion.library("pyarrow")
    indices = pyarrow.array(positions, "int64")

    def of(column: Any) -> Any:
        with suppress(pyarrow.ArrowException):
            return column.take(indices)
        cells = [column[position : position + 1] for position in positions]
        if isinstance(column, pyarrow.Array):
            return pyarrow.concat_arrays(cells)
        return pyarrow.chunked_array([c for cell in cells for c in cell.chunks], column.type)

    with suppress(pyarrow.ArrowException):
        return table.take(indices)
    return type(table).from_arrays(list(map(of, table.columns)), schema=table.schema)


def column_values(column: Any) -> list[Any]:
    options = {"maps_as_pydicts": "lossy"} if "map<" in str(column.type) else {}
    try:
        return list(column.to_pylist(**options))
    except (OverflowError, TypeError, ValueError):  # such as nanoseconds, without pandas
        con = workspace.connect()
        return [value for (value,) in con.from_arrow(_as_a_table(column)).fetchall()]


def _as_a_table(column: Any) -> Any:
    return conversion.library("pyarrow").table({"v": column})


def readable_column(column: Any) -> Any:
    """See `Frame.for_duckdb`."""
    with suppress(duckdb.Error):
        workspace.connect().from_arrow(_as_a_table(column[:0]))
        return column
    if str(column.type).startswith(("halffloat", "decimal")):
        return column.cast("float64")
    texts = conversion.as_texts(column_values(column))
    return conversion.library("pyarrow").array(texts, "string")


class ArrowFrame(Frame):
    def __init__(self, table: Any) -> None:
        super().__init__(table, table.column_names)

    def take(self, positions: Sequence[int], columns: list[int] | None) -> "ArrowFrame":
        table = self.native if columns is None else self.native.select(columns)
        return ArrowFrame(take_rows(table, positions))

    def values(self, column: int) -> list[Any]:
        return column_values(self.native.column(column))

    def for_duckdb(self, column: int) -> Any:
        return readable_column(self.native.column(column))

    def has_ordered_labels(self, column: int) -> bool:
        return bool(getattr(self.native.schema.types[column], "ordered", False))

    def as_groups(self, column: int) -> Any:
        pyarrow, cells = conversion.library("pyarrow"), self.native.column(column)
        is_dictionary = pyarrow.types.is_dictionary(cells.type)
        if survives_duckdb(cells.type.value_type if is_dictionary else cells.type):
            return cells
        if str(cells.type).startswith(("timestamp", "duration", "time64")):
            return cells.cast("int64")
        return pyarrow.array(group_numbers(self.values(column)), "int64")

    def register(self, con: DuckDBPyConnection, name: str, columns: dict[str, Any]) -> None:
        con.register(name, conversion.library("pyarrow").table(columns))

    def time_zone(self, column: int) -> str | None:
        return getattr(self.native.schema.types[column], "tz", None)

    def _arrow_table(self, column: int) -> Any:
        return self.native.select([column]).replace_schema_metadata()

    def to_arrow(self) -> Any:
        return self.native

    def to_pandas(self) -> Any:
        """With the index and the dtypes that pandas left in the metadata, if it did."""
        conversion.library("pandas")
        with suppress(Exception):  # there is none, or it does not fit these columns
            described = self.native.schema.pandas_metadata["columns"]
            dtypes = {c["field_name"]: c["numpy_type"] for c in described}
            frame = self.native.to_pandas()
            for name, cells in zip(self.columns, self.native.columns, strict=True):
                is_masked = dtypes.get(name, "").startswith(("Int", "UInt"))
                if name in frame and not is_masked and would_round_in_pandas(cells):
                    frame[name] = conversion.pandas_column(column_values(cells)).array
            return frame
        return super().to_pandas()
