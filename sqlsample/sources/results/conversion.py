"""Makes a column of pandas, Polars or Arrow from Python values, and loses no digit in doing so."""

import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import time
from importlib import import_module
from typing import Any

from sqlsample.core.errors import Error
from sqlsample.engines.quoting import unique

_INT64, _UINT64 = range(-(2**63), 2**63), range(2**64)
_EXACT_IN_A_FLOAT = 2**53


def library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise Error(f"rows: this needs {name}; run pip install {name}") from error


def is_installed(name: str) -> bool:
    try:
        import_module(name)
    except ImportError:
        return False
    return True


def _plain(value: Any) -> Any:
    """NumPy's arrays and numbers as Python's. The text of a long array leaves most of it out."""
    is_numpys = type(value).__module__ == "numpy" and value.dtype.kind not in "Mm"
    return value.tolist() if is_numpys else value


def as_text(value: object) -> str:
    """Half of a surrogate pair, which JSON can hold and UTF-8 cannot, stays an escape."""
    if isinstance(value := _plain(value), list | dict):
        with suppress(TypeError):  # a key that JSON cannot have
            value = json.dumps(value, ensure_ascii=False, default=as_text)
    return str(value).encode(errors="backslashreplace").decode()


def as_texts(values: Iterable[object]) -> list[str | None]:
    return [None if value is None else as_text(value) for value in values]


def _present(values: list[Any]) -> list[Any]:
    return [value for value in values if value is not None]


def _integer_type(values: list[Any]) -> str | None:
    """pandas' and Polars' name for the 64-bit type that holds them all, if they are integers."""
    if set(map(type, present := _present(values))) != {int}:
        return None
    ends, types = (min(present), max(present)), {"Int64": _INT64, "UInt64": _UINT64}
    return next((name for name, span in types.items() if all(end in span for end in ends)), None)


def _of_one_type(values: list[Any]) -> list[Any]:
    """With floats for integers among floats, and the same keys in every dict. Raises ValueError
    if no one type holds them exactly."""
    if any(kind.__module__ == "numpy" for kind in set(map(type, values))):
        values = list(map(_plain, values))
    present = _present(values)
    kinds = set(map(type, present))
    if present and kinds <= {list, tuple}:
        items = iter(_of_one_type([item for value in present for item in value]))
        return [None if value is None else [next(items) for _ in value] for value in values]
    if kinds == {dict}:
        keys = dict.fromkeys(key for value in present for key in value)
        if set(map(type, keys)) != {str}:
            raise ValueError
        fields = {k: _of_one_type([(value or {}).get(k) for value in values]) for k in keys}
        rows = ({key: fields[key][i] for key in keys} for i in range(len(values)))
        return [None if value is None else row for value, row in zip(values, rows, strict=True)]
    if kinds == {int, float}:
        if any(type(value) is int and abs(value) > _EXACT_IN_A_FLOAT for value in present):
            raise ValueError
        return [None if value is None else float(value) for value in values]
    is_zoned_time = kinds == {time} and any(value.tzinfo for value in present)
    if len(kinds) > 1 or is_zoned_time or (kinds == {int} and not _integer_type(values)):
        raise ValueError
    return values


def _typed_or_text(build: Callable[[list[Any]], Any], values: list[Any]) -> Any:
    try:
        return build(_of_one_type(values))
    except Exception:  # each library refuses a value in a way of its own
        return build(as_texts(values))


def arrow_column(values: list[Any]) -> Any:
    pyarrow = library("pyarrow")

    def build(cells: list[Any]) -> Any:
        return pyarrow.array(cells, "uint64" if _integer_type(cells) == "UInt64" else None)

    return _typed_or_text(build, values)


def polars_column(values: list[Any]) -> Any:
    polars = library("polars")

    def build(cells: list[Any]) -> Any:
        type_ = _integer_type(cells)
        series = polars.Series(cells, dtype=type_ and getattr(polars, type_), strict=False)
        if series.dtype == polars.Object:  # which Polars can neither compute with nor write
            raise ValueError
        # Where it cannot hold a value it puts a null, or casts it, and says nothing.
        held = series.to_list() if series.dtype.is_nested() else cells
        is_changed = held != cells and repr(held) != repr(cells)  # a NaN does not equal itself
        if is_changed or series.null_count() != sum(cell is None for cell in cells):
            raise ValueError
        return series

    return _typed_or_text(build, values)


def pandas_column(values: list[Any]) -> Any:
    """What no one type holds stays as it is, in a column of objects."""
    pandas = library("pandas")
    if type_ := _integer_type(values):
        return pandas.Series(values, dtype=type_ if None in values else type_.lower())
    try:
        _of_one_type(values)
        return pandas.Series(values)
    except Exception:
        return pandas.Series(values, dtype=object)


def pandas_frame(names: list[str], columns: list[Any]) -> Any:
    """The names may repeat."""
    frame = library("pandas").DataFrame(dict(enumerate(columns)))
    frame.columns = names
    return frame


def _field_names(names: list[str]) -> list[str]:
    return unique(map(as_text, names), ignoring_case=False)


def polars_frame(names: list[str], columns: list[Any]) -> Any:
    return library("polars").DataFrame(dict(zip(_field_names(names), columns, strict=True)))


def without_pandas_types(table: Any) -> Any:
    """With text for pandas' periods and intervals, which no other library knows. DuckDB reads a
    period as a bare number, and a column from `pd.cut` invalidates its database."""
    pyarrow = library("pyarrow")

    def as_strings(chunk: Any) -> Any:
        if pyarrow.types.is_dictionary(chunk.type):
            return as_strings(chunk.dictionary).take(chunk.indices)
        cells = chunk.type.to_pandas_dtype().__from_arrow__(chunk)
        return pyarrow.array(list(map(str, cells)), "string", mask=cells.isna())

    for i, field in enumerate(table.schema):
        type_ = field.type.value_type if pyarrow.types.is_dictionary(field.type) else field.type
        if getattr(type_, "extension_name", "").startswith("pandas."):
            column = pyarrow.chunked_array(list(map(as_strings, table.column(i).chunks)), "string")
            table = table.set_column(i, field.name, column).replace_schema_metadata()
    return table


def arrow_table(names: list[str], columns: list[Any]) -> Any:
    return library("pyarrow").table(columns, names=_field_names(names))
