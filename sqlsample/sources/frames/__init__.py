"""Rows of a frame in memory. We draw positions, and the frame's own library fetches the rows."""

import re
from typing import Any

from duckdb import DuckDBPyRelation

from sqlsample.core.errors import ArgumentError
from sqlsample.core.randomness import shared
from sqlsample.db.names import find_column, fold
from sqlsample.engines.quoting import quote, unique
from sqlsample.sources import execution, workspace
from sqlsample.sources.execution import POSITION, DuckDBSource
from sqlsample.sources.frames.arrow import ArrowFrame
from sqlsample.sources.frames.base import Frame
from sqlsample.sources.frames.pandas import PandasFrame
from sqlsample.sources.frames.polars import PolarsFrame
from sqlsample.sources.options import Options
from sqlsample.sources.results import conversion

_VIEW = "sqlsample_frame"


def classes_of(source: object) -> set[tuple[str, str]]:
    """The library and the name of each class that it is one of. Nothing is imported."""
    return {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(source).__mro__}


def as_frame(source: Any) -> Frame | None:
    classes = classes_of(source)
    if ("pandas", "DataFrame") in classes:
        return PandasFrame(source)
    if ("polars", "DataFrame") in classes:
        return PolarsFrame(source)
    if ("pyarrow", "Table") in classes:
        return ArrowFrame(source)
    is_in_memory = all(hasattr(type(source), n) for n in ("columns", "shape", "__arrow_c_stream__"))
    if is_in_memory and not isinstance(source, DuckDBPyRelation):
        return ArrowFrame(conversion.library("pyarrow").table(source))
    return None


def sample_frame(frame: Frame, options: Options) -> Frame:
    shown = None if options.columns is None else options.shown(frame.columns)
    positions = _without_a_scan(len(frame), options)
    return frame.take(_by_scanning(frame, options) if positions is None else positions, shown)


def _without_a_scan(n: int, options: Options) -> list[int] | None:
    request = options.request
    if options.where or request.per or request.weight is not None or request.seed is not None:
        return None
    if (size := request.size_for(n)) > max(execution.MOST_LISTED, n // 100):
        return None  # DuckDB draws so many more quickly
    if request.replace:
        positions = [shared.randrange(n) for _ in range(size)]
    else:
        positions = shared.sample(range(n), size)
    return sorted(positions) if request.in_order else positions


def _by_scanning(frame: Frame, options: Options) -> list[int]:
    """DuckDB gets only the columns that the options name."""
    con, request, names = workspace.connect(), options.request, frame.names
    options = options.with_columns_listed(unique(frame.columns))
    filtered = _in_the_filter(frame, options)
    if re.search(r"(?i)<(?!>)|(?<![<-])>|\bbetween\b", options.where or ""):
        options.notes += [
            f"< and > compare the labels of {name!r} letter by letter, not in their own order"
            for name, i in filtered.items()
            if frame.has_ordered_labels(i)
        ]
    sent = {name: frame.for_duckdb(i) for name, i in filtered.items()}
    compared = [*filtered.values(), *(options.groups(names) if request.k_by_name else ())]
    if len(zones := set(map(frame.time_zone, compared)) - {None}) == 1:
        workspace.set_time_zone(con, str(zones.pop()))

    # Otherwise it only matters which cells are equal, and how they sort.
    reads_groups = request.k_by_name is not None or bool(request.total and request.key)

    def column(position: int, role: str) -> str:
        if (name := f"sqlsample_{role}_{position}") not in sent:
            ways = {
                "per": frame.for_duckdb if reads_groups else frame.as_groups,
                "key": frame.as_key,
            }
            sent[name] = ways.get(role, frame.for_duckdb)(position)
        return name

    def scan() -> str:
        if not sent:
            return f"range({len(frame)}) AS frame({POSITION})"
        frame.register(con, _VIEW, {f"v{i}": cells for i, cells in enumerate(sent.values())})
        named = ", ".join(f"v{i} AS {quote(name)}" for i, name in enumerate(sent))
        return f"(SELECT {named}, row_number() OVER () - 1 AS {POSITION} FROM {_VIEW}) AS frame"

    try:
        tie_breakers = []
        if request.key is not None:
            key = column(find_column(request.key, names), "key")
            repeats = f"SELECT count({key}) > count(DISTINCT {key}) FROM {scan()}"
            if con.execute(repeats).fetchall()[0][0]:  # then the least row stands for a key
                tie_breakers = [column(i, "cell") for i in options.shown(frame.columns)]
        DuckDBSource("", names, column=column).sampling(options)  # which asks for its columns
        source = DuckDBSource(scan(), names, position=POSITION, column=column)
        return execution.draw_positions(con, source, options, tie_breakers)
    finally:
        con.unregister(_VIEW)


def _in_the_filter(frame: Frame, options: Options) -> dict[str, int]:
    """The positions of the columns that it may name, by the names that SQL can tell apart."""
    quoted, bare = options.words()
    if "columns" in map(fold, bare) or re.search(r"#\d", options.where or ""):
        return {name: i for i, name in enumerate(unique(frame.columns))}
    found: dict[str, int] = {}
    names = frame.names
    for word in {*quoted, *bare}:
        alike = [i for i, name in enumerate(names) if fold(name) == fold(word)]
        exact = [i for i in alike if names[i] == word]
        for position in (exact or alike)[:1]:
            if found.setdefault(fold(word), position) != position or len(exact or alike) > 1:
                raise ArgumentError(
                    f"SQL cannot tell the {len(alike)} columns named {word!r} apart; rename one"
                )
    return {names[i]: i for i in sorted(found.values())}
