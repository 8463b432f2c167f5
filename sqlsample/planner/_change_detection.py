"""How a table has changed since it was analyzed.

A position alone proves nothing, since SQLite gives a deleted row's rowid to a new row and both
engines renumber. So `analyze` notes what some sentinel rows at known positions held. While they
hold the same, the rows beyond the last position are taken to be those that were appended.
"""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from xxhash import xxh64_hexdigest

from sqlsample.engines.quoting import quote
from sqlsample.planner._catalog import CatalogEntry, Sentinels
from sqlsample.planner._database import ROW, ROWID, Column, Database, Name, RowSet, Span, fold
from sqlsample.planner._intervals import Design

#: About how many sampled rows `fewest_gone` looks up.
_LOOKED_UP = 2000


class Change(NamedTuple):
    appended: int = 0
    #: Whether it has changed in a way that cannot be counted in.
    is_altered: bool = False
    #: False if a change would not have shown.
    is_watched: bool = True


def choose_sentinels(
    db: Database, table: Name, sample: Name, columns: list[Column]
) -> Sentinels | None:
    position = db.position(table)
    if position is None or not (spans := _spans(db, table, sample, position)):
        return None
    if not all(isinstance(end, int | float | str) for span in spans for end in span):
        return None  # JSON holds no BLOBs
    rows = sorted(db.sentinel_rows(table, position, spans, columns), key=_by_position)
    variety = {
        column.name: len({row[i] for row in rows}) if column.name != position else 0
        for i, column in enumerate(columns, 1)
    }
    return Sentinels(
        position, spans, _digests(rows, columns), max(variety, key=variety.__getitem__)
    )


def _spans(db: Database, table: Name, sample: Name, position: str) -> list[Span]:
    """The first rows, the last rows, and those after evenly spread sampled rows."""
    at, source = quote(position), db.sql(table)
    in_sample = ROWID if position == db.rowid(table) else at
    drawn = db.run(
        f"SELECT min({in_sample}) FROM {db.sql(sample)} WHERE {in_sample} IS NOT NULL "
        f"GROUP BY {in_sample} ORDER BY {in_sample}"
    )
    steps = db.sentinel_spans - 1
    starts = dict.fromkeys(drawn[len(drawn) * i // steps][0] for i in range(1, steps) if drawn)

    def span(clauses: str, *parameters: Any) -> Span:
        rows = f"SELECT {at} AS place FROM {source} {clauses} LIMIT {db.sentinels_in_a_span}"
        return list(db.run(f"SELECT min(place), max(place) FROM ({rows})", *parameters)[0])

    first = span(f"WHERE {at} IS NOT NULL ORDER BY {at}")
    if first[0] is None:
        return []
    middle = [span(f"WHERE {at} >= ? ORDER BY {at}", start) for start in starts]
    return [first, *middle, span(f"ORDER BY {at} DESC")]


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
    rows = db.sentinel_rows(record.table, sentinels.position, sentinels.spans, columns)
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
    return Change(appended, is_altered or bool(has_earlier))


def _without_sentinels(db: Database, record: CatalogEntry) -> Change:
    table = record.table
    if db.has_quick_count(table):
        return Change(is_altered=db.count(RowSet(table)) != record.table_rows)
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
