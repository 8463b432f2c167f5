"""Writes and runs the select that samples anything that DuckDB can read."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace

from duckdb import DuckDBPyConnection

from sqlsample.db.errors import suggesting
from sqlsample.engines import duckdb as engine
from sqlsample.engines.quoting import quote
from sqlsample.sources import volatility, workspace
from sqlsample.sources.group_names import Comparable
from sqlsample.sources.options import Options
from sqlsample.sources.results import WorkspaceRows
from sqlsample.sources.sampling_sql import CHOSEN, ColumnSql, SamplingSql

#: Up to here the positions of a source without gaps are drawn in Python, with no scan at all.
MOST_LISTED = 20_000
#: From here on a fetch can skip next to nothing, so for a few columns one pass is quicker.
MANY_ROWS, FEW_COLUMNS = 1000, 2

POSITION = "sqlsample_position"


@dataclass(frozen=True)
class DuckDBSource:
    sql: str  # for a FROM clause
    names: list[str]
    #: The columns by which DuckDB finds a row while it skips what holds none that is wanted.
    address: list[str] = field(default_factory=list)
    #: The row's number, for a seed and for in_order.
    position: str | None = None
    #: If the columns are not simply those that `names` names: what to carry, and each one's SQL.
    values: list[str] | None = None
    column: ColumnSql | None = None
    #: If a group's cell needs converting before it is compared with a name.
    comparable: Comparable | None = None
    #: Whether the connection that reads it has them. By default, that is the workspace.
    has_aggregates: bool = field(default_factory=lambda: engine.backend() != "macro")
    #: The definitions of the views that it or the filter reads.
    views: str = ""

    def is_deterministic(self, options: Options) -> bool:
        """Whether the same rows are sure to pass the filter each time that it is evaluated."""
        return volatility.is_deterministic(f"{options.where or ''}\n{self.views}")

    def with_columns(self, added: dict[str, str]) -> "DuckDBSource":
        columns = "".join(f", {sql} AS {quote(name)}" for name, sql in added.items())
        return replace(self, sql=f"(SELECT *{columns} FROM {self.sql})") if added else self

    def numbered(self, options: Options, *, always: bool = False) -> "DuckDBSource":
        """With a position, if the options need one. Counting keeps the scan to one thread."""
        request = options.request
        is_ranked = request.seed is not None and not request.key
        if self.position or not (always or request.in_order or is_ranked):
            return self
        sql = f"(SELECT *, row_number() OVER () - 1 AS {POSITION} FROM {self.sql})"
        return replace(self, sql=sql, position=POSITION, address=[])

    def shown(self, options: Options) -> list[str]:
        return self.values or [quote(self.names[i]) for i in options.shown(self.names)]

    def sampling(self, options: Options) -> SamplingSql:
        column = self.column or (lambda i, _: quote(self.names[i]))
        sampling = SamplingSql.of(
            "duckdb", options, self.names, column, self.position, self.comparable
        )
        return replace(sampling, has_aggregates=self.has_aggregates)


def select(source: DuckDBSource, options: Options) -> str:
    """One statement, so that its steps see the same data. See `SamplingSql.result`."""
    return _choose_strategy(source, options)(source, options)


def _choose_strategy(
    source: DuckDBSource, options: Options
) -> Callable[[DuckDBSource, Options], str]:
    # DuckDB stores columns apart. So drawing from the few that decide, and then fetching the rest
    # of only the chosen rows, leaves most of the source unread.
    request = options.request
    is_large = request.k is None or request.k >= MANY_ROWS
    if not source.address or (is_large and len(source.shown(options)) <= FEW_COLUMNS):
        return _by_streaming
    if request.key is None:
        return _by_positions
    if not source.has_aggregates:
        return _by_streaming
    # Of the rows that share a key the least stands for them, which takes their values to tell.
    # That reads the filter twice, so it must not be one that could change its mind.
    if request.weight is not None or is_large or not source.is_deterministic(options):
        return _by_streaming
    return _by_keys


def _matching(
    source: DuckDBSource, options: Options, sampling: SamplingSql, carried: dict[str, str]
) -> str:
    """Scanning again takes no memory, but the rows of a volatile filter have to be kept."""
    must_keep = sampling.reads_twice and not source.is_deterministic(options)
    hint = "MATERIALIZED " if must_keep else "NOT MATERIALIZED "
    return sampling.matching(
        carried, source.sql + options.with_columns_listed(source.names).filter, hint
    )


def _by_streaming(source: DuckDBSource, options: Options, *, keys_first: bool = False) -> str:
    """The samples hold whole rows."""
    sampling, values = source.sampling(options), source.shown(options)
    fields = {f"v{i}": value for i, value in enumerate(values)}
    if options.request.in_order and source.position:
        fields["position"] = source.position
    steps = [_matching(source, options, sampling, fields)]
    steps += sampling.steps(f"struct_pack({', '.join(fields)})", keys_first=keys_first)
    chosen = [f"item.v{i}" for i in range(len(values))]
    return f"WITH {', '.join(steps)} {sampling.result(chosen, CHOSEN, 'item.position')}"


def _by_keys(source: DuckDBSource, options: Options) -> str:
    return _by_streaming(source, options, keys_first=True)


def _by_positions(source: DuckDBSource, options: Options) -> str:
    sampling = source.sampling(options)
    fields = {f"a{i}": name for i, name in enumerate(source.address)}
    item, found = "a0", ["item"]
    if len(fields) > 1:
        item, found = f"struct_pack({', '.join(fields)})", [f"item.{alias}" for alias in fields]
    steps = [_matching(source, options, sampling, fields), *sampling.steps(item)]
    return f"WITH {', '.join(steps)} {_fetch(source, options, sampling, found)}"


def _fetch(source: DuckDBSource, options: Options, sampling: SamplingSql, found: list[str]) -> str:
    values = [f"{value} AS v{i}" for i, value in enumerate(source.shown(options))]
    values += [f"{name} AS a{i}" for i, name in enumerate(source.address)]
    same = " AND ".join(f"fetched.a{i} = {CHOSEN}.{each}" for i, each in enumerate(found))
    joined = f"(SELECT {', '.join(values)} FROM {source.sql}) AS fetched JOIN {CHOSEN} ON {same}"
    address = f"({', '.join(f'fetched.a{i}' for i in range(len(found)))})"
    return sampling.result(
        [f"fetched.v{i}" for i in range(len(source.shown(options)))], joined, address
    )


def needs_no_scan(options: Options) -> bool:
    return (
        options.request.is_plain
        and not options.where
        and 0 < (options.request.k or 0) <= MOST_LISTED
    )


def select_at(source: DuckDBSource, options: Options, addresses: Sequence[tuple[int, ...]]) -> str:
    """Fetches rows whose addresses were drawn already."""
    found = [f"a{i}" for i in range(len(source.address))]
    # As text, which DuckDB reads far more quickly than a long list of numbers.
    lists = [f"'{list(column)}'::BIGINT[]" for column in zip(*addresses, strict=True)]
    columns = [f"unnest({each}) AS {name}" for each, name in zip(lists, found, strict=True)]
    chosen = f"SELECT {', '.join(columns)}, unnest(range({len(addresses)})) AS slot"
    return f"WITH {CHOSEN} AS ({chosen}) {_fetch(source, options, source.sampling(options), found)}"


def draw_positions(
    con: DuckDBPyConnection, source: DuckDBSource, options: Options, tie_breakers: list[str]
) -> list[int]:
    """For a source that fetches its own rows. Of rows that share a key, the least by
    `tie_breakers` stands for them."""
    assert source.position
    values = [*tie_breakers, source.position]
    source = replace(source, values=values, address=source.address if tie_breakers else [])
    drawn = store(con, source, options, select(source, options))
    return drawn.named(values).values(len(tie_breakers))


def store(
    ours: DuckDBPyConnection,
    source: DuckDBSource,
    options: Options,
    sql: str,
    *,
    on: DuckDBPyConnection | None = None,
    knows_progress: bool = True,
) -> WorkspaceRows:
    """Runs a select of this module in the workspace, or `on` a user's connection."""
    parameters = options.parameters
    engine.provide(on or ours, sql)
    with (
        suggesting("column", lambda: source.names),
        options.watch(on or ours, knows_progress),
        ExitStack() as stack,
    ):
        if on is not None:
            relation = on.sql(sql, params=parameters)
            names = ", ".join(relation.columns)
            stream = stack.enter_context(workspace.stream_into(relation, ours))
            sql, parameters = f"FROM {stream} AS _({names})", None
        creating = f"CREATE OR REPLACE TEMP TABLE {WorkspaceRows.TABLE} AS {sql}"
        [(length,)] = ours.execute(creating, parameters).fetchall()
    if options.has_report:
        length -= 1
        last = f"SELECT max(report) FROM {WorkspaceRows.TABLE}"
        options.note(ours.execute(last).fetchall()[0][0])
    shown = range(len(source.names)) if source.values else options.shown(source.names)
    return WorkspaceRows(ours, [source.names[i] for i in shown], length)
