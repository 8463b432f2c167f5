"""How a table has changed since it was analyzed.

A position alone proves nothing, since SQLite gives a deleted row's rowid to a new row and both
engines renumber. So `analyze` notes what some sentinel rows at known positions held. While they
hold the same, the rows beyond the last position are taken to be those that were appended.
"""

from collections.abc import Collection, Sequence
from heapq import nlargest
from itertools import pairwise
from typing import Any, NamedTuple

from xxhash import xxh64_hexdigest

from sqlsample.db import Column, Database, TableName, fold
from sqlsample.engines.quoting import quote
from sqlsample.planner._catalog import CatalogEntry, Sentinels
from sqlsample.planner._intervals import Design
from sqlsample.planner._tables import ROW, ROWID, Span

#: About how many sampled rows `fewest_gone` looks up.
_LOOKED_UP = 2000
#: How many spans of sentinel rows are cheap to look up, and how many rows each has.
_SPANS, _ROWS_IN_A_SPAN = {"sqlite": 64, "duckdb": 4}, {"sqlite": 4, "duckdb": 32}
#: Up to this many rows, SQLite counts a table in about the time of an estimate.
MOST_COUNTED = 1_000_000


class Change(NamedTuple):
    appended: int = 0
    #: Whether it has changed in a way that cannot be counted in.
    is_altered: bool = False
    #: False if a change would not have shown.
    is_watched: bool = True


def choose_sentinels(
    db: Database, table: TableName, sample: TableName, columns: list[Column]
) -> Sentinels | None:
    position = db.position(table)
    if position is None or not (spans := _spans(db, table, sample, position)):
        return None
    if not all(isinstance(end, int | float | str) for span in spans for end in span):
        return None  # JSON holds no BLOBs
    rows = sorted(_sentinel_rows(db, table, position, spans, columns), key=_by_position)
    variety = {
        column.name: len({row[i] for row in rows}) if column.name != position else 0
        for i, column in enumerate(columns, 1)
    }
    return Sentinels(
        position, spans, _digests(rows, columns), max(variety, key=variety.__getitem__)
    )


def _spans(db: Database, table: TableName, sample: TableName, position: str) -> list[Span]:
    """The first rows, the last rows, and those after evenly spread sampled rows."""
    at, source = quote(position), db.sql(table)
    in_sample = ROWID if position == db.rowid(table) else at
    drawn = db.run(
        f"SELECT min({in_sample}) FROM {db.sql(sample)} WHERE {in_sample} IS NOT NULL "
        f"GROUP BY {in_sample} ORDER BY {in_sample}"
    )
    steps = _SPANS[db.engine] - 1
    starts = dict.fromkeys(drawn[len(drawn) * i // steps][0] for i in range(1, steps) if drawn)

    def span(clauses: str, *parameters: Any) -> Span:
        rows = f"SELECT {at} AS place FROM {source} {clauses} LIMIT {_ROWS_IN_A_SPAN[db.engine]}"
        return list(db.run(f"SELECT min(place), max(place) FROM ({rows})", *parameters)[0])

    first = span(f"WHERE {at} IS NOT NULL ORDER BY {at}")
    if first[0] is None:
        return []
    middle = [span(f"WHERE {at} >= ? ORDER BY {at}", start) for start in starts]
    if db.engine == "sqlite" and in_sample == at:
        middle += _widest_gaps(db, table, at, [key for (key,) in drawn])
    return [first, *middle, span(f"ORDER BY {at} DESC")]


def _widest_gaps(db: Database, table: TableName, at: str, drawn: list[Any]) -> list[Span]:
    """Where keys are given out in ranges, as to each tenant, new rows arrive in such gaps."""
    pairs = [(a, b) for a, b in pairwise(drawn) if type(a) is int and type(b) is int]
    gaps = f"""SELECT before, place FROM (
            SELECT {at} AS place, lag({at}) OVER (ORDER BY {at}) AS before
            FROM {db.sql(table)} WHERE {at} BETWEEN ? AND ?)
        WHERE place - before > 1 ORDER BY place - before DESC LIMIT 1"""
    widest = nlargest(_SPANS["sqlite"], pairs, key=lambda pair: pair[1] - pair[0])
    return [list(gap) for pair in widest for gap in db.run(gaps, *pair)]


def _sentinel_rows(
    db: Database, table: TableName, position: str, spans: Sequence[Span], columns: Sequence[Column]
) -> Sequence[Any]:
    """The rows of the spans: each one's position, then a short form of each column's value.

    However many rows there now are in a span, it takes about the same time.
    """
    if db.engine == "duckdb":
        zoned = {"TIMESTAMP WITH TIME ZONE": "epoch_us"}  # its text follows the session's zone
        texts = (f"CAST({zoned.get(c.type, '')}({quote(c.name)}) AS VARCHAR)" for c in columns)
        within = " OR ".join(f"{position} BETWEEN {int(a)} AND {int(b)}" for a, b in spans)
        return db.run(f"SELECT {', '.join([position, *texts])} FROM {db.sql(table)} WHERE {within}")
    # As bytes, since text may not be valid, and how a number is printed may change.
    short = (
        "CASE WHEN typeof({0}) IN ('text', 'blob') "
        "THEN hex(substr(CAST({0} AS BLOB), 1, 64)) ELSE {0} END"
    )
    names = [position, *(column.name for column in columns)]
    values = ", ".join(short.format(f"t.{quote(name)}") for name in names)
    return db.run(
        f"SELECT {values} FROM (VALUES {', '.join(['(?, ?)'] * len(spans))}) AS span "
        f"CROSS JOIN {db.sql(table)} AS t "
        f"WHERE t.{quote(position)} BETWEEN span.column1 AND span.column2 "
        f"LIMIT {len(spans) * _ROWS_IN_A_SPAN['sqlite'] + 1}",
        *(end for span in spans for end in span),
    )


def _by_position(row: Sequence[Any]) -> str:
    return str(row[0])


def _digests(rows: Sequence[Any], columns: Sequence[Column]) -> dict[str, str]:
    positions = [row[0] for row in rows]
    return {
        column.name: xxh64_hexdigest(ascii((positions, [row[i] for row in rows])).encode())
        for i, column in enumerate(columns, 1)
    }


def detect_changes(
    db: Database, record: CatalogEntry, names: Collection[str] | None = None
) -> Change:
    """In a time that does not follow the table's size. `names` are the folded names of the
    columns that matter; by default all do."""
    sentinels = record.sentinels
    if sentinels is None:
        return _without_sentinels(db, record)
    if db.position(record.table) != sentinels.position:
        return Change(is_altered=True)
    columns = [
        column
        for column in record.columns
        if names is None or fold(column.name) in names or column.name == sentinels.telling
    ]
    rows = _sentinel_rows(db, record.table, sentinels.position, sentinels.spans, columns)
    digests = _digests(sorted(rows, key=_by_position), columns)
    is_altered = any(sentinels.digests[name] != digest for name, digest in digests.items())

    counting, at = f"SELECT count(*) FROM {db.sql(record.table)}", quote(sentinels.position)
    if db.has_quick_count(record.table):
        counts = db.run(f"{counting} WHERE {at} > {int(sentinels.last)} UNION ALL {counting}")
        appended, total = sorted(count for (count,) in counts)
        return Change(appended, is_altered or total - appended != record.table_rows)
    [(appended, has_earlier)] = db.run(
        f"SELECT ({counting} WHERE {at} > ?), "
        f"EXISTS (SELECT 1 FROM {db.sql(record.table)} WHERE {at} < ?)",
        sentinels.last,
        sentinels.first,
    )
    if record.table_rows <= MOST_COUNTED and _has_room_among_keys(record, sentinels):
        is_altered |= db.count(record.table) - appended != record.table_rows
    return Change(appended, is_altered or bool(has_earlier))


def _has_room_among_keys(record: CatalogEntry, sentinels: Sentinels) -> bool:
    """Whether a new row can come between old ones, as it does not by a rowid of SQLite's choice."""
    if all(column.name != sentinels.position for column in record.columns):
        return False
    first, last = sentinels.first, sentinels.last
    return not (type(first) is type(last) is int and last - first + 1 == record.table_rows)


def _without_sentinels(db: Database, record: CatalogEntry) -> Change:
    table = record.table
    if db.has_quick_count(table):
        return Change(is_altered=db.count(table) != record.table_rows)
    if record.is_of_format_0001 and (rowid := db.rowid(table)):
        ends = [f"(SELECT {end}({rowid}) FROM {db.sql(table)})" for end in ("max", "min")]
        [(reach,)] = db.run(f"SELECT {' - '.join(ends)} + 1")
        return Change(is_altered=reach != record.table_rows)
    return Change(is_watched=False)


def fewest_gone(db: Database, record: CatalogEntry) -> float:
    """How many rows, at the least, have been updated or deleted, to judge by some sampled ones."""
    sample, table = db.sql(record.sample), db.sql(record.table)
    step = max(record.sample_rows // _LOOKED_UP, 1)
    some = f"FROM {sample} WHERE {ROW} % {step} = 0"
    values = ", ".join(quote(column.name) for column in record.columns)
    then, now = f"SELECT {values} {some}", f"SELECT {values} FROM {table}"
    rowid = None if record.is_of_format_0001 else db.rowid(record.table)
    if rowid and not db.run(f"SELECT 1 {some} AND {ROWID} IS NULL LIMIT 1"):
        then = f"SELECT {values}, {ROWID} {some}"
        now = f"SELECT {values}, {rowid} FROM {table} WHERE {rowid} IN (SELECT {ROWID} {some})"
    [(gone,)] = db.run(f"SELECT count(*) FROM ({then} EXCEPT {now})")
    return Design(record.sample_rows // step, record.table_rows, 0.99).count(gone).low
