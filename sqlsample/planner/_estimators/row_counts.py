"""How many rows a select returns, from a sample."""

from typing import NamedTuple

from sqlglot import exp

from sqlsample.planner import _exact
from sqlsample.planner._estimate import Estimate
from sqlsample.planner._intervals import Bounds, FanOuts, Powers
from sqlsample.planner._parser.compat import FROM
from sqlsample.planner._parser.functions import effects
from sqlsample.planner._parser.query import Query
from sqlsample.planner._rewrite import SampleQuery
from sqlsample.planner._tables import ROW


class Matches(NamedTuple):
    fan_outs: FanOuts
    #: The result rows that come from appended rows.
    appended: int

    @property
    def rows(self) -> int:
        return self.fan_outs.powers.rows


def without_a_sample(query: Query, confidence: float) -> Estimate | None:
    """The answer, if it is the same whatever the tables hold."""
    select, db = query.select, query.db
    offset, limit = select.offset_and_limit(query.statement.values)
    if limit == 0:
        return _exact.exact_estimate(0, 0, confidence)
    found = effects(db, select.clause("expressions")) | effects(db, select.clause("order"))
    is_grouped = select.has("group") and (select.groups is not None or query.plain_items)
    # An aggregate in a subquery belongs to the outer select if all its columns do.
    may_aggregate = "aggregate" in found or any(item.node.find(exp.Query) for item in select.items)
    if not may_aggregate or "unnest" in found or is_grouped:
        return None
    # An aggregate with no GROUP BY gives a row even from no rows. The engine has the last word.
    listed, source, order = (select.clause(name) for name in ("expressions", FROM, "order"))
    sql = f"{select.prefix} SELECT {listed or '*'} FROM {source} WHERE 1 = 0"
    sql += f" ORDER BY {order}" if order else ""
    if not db.execute(sql, query.statement.used_in(sql)):
        return None
    return _exact.exact_estimate(0 if offset else 1, 0, confidence)


def estimate(sampled: SampleQuery) -> Estimate:
    query = sampled.query
    offset, limit = query.select.offset_and_limit(query.statement.values)
    matches = _matches(sampled)
    most = sampled.most_for_a_row(matches.fan_outs.greatest)
    bound = most or max(matches.fan_outs.greatest, 1)
    notes = []
    if query.keys:
        bounds = _groups(sampled, bound)
        notes.append("a sample bounds distinct counts only loosely")
    else:
        seen = matches.fan_outs.powers.first + matches.appended
        if limit is not None and seen >= offset + limit:
            return _up_to_the_limit(sampled, offset, limit)
        bounds = sampled.design.joined_count(matches.fan_outs, bound).plus(matches.appended)
        if not seen:
            bounds = bounds._replace(value=_unseen(sampled))

    def cut(number: float) -> float:
        return max(number - offset, 0) if limit is None else min(max(number - offset, 0), limit)

    bounds = Bounds(cut(bounds.value), cut(bounds.low), cut(bounds.high), bounds.reliable)
    return sampled.answer(bounds, matches.rows, fans_out=most is None, notes=notes)


def _matches(sampled: SampleQuery) -> Matches:
    if not (sampled.is_joined or sampled.change.appended):
        [(rows,)] = sampled.run(f"SELECT count(*) FROM ({sampled.rows(['1'])})")
        return Matches(FanOuts.of_one_each(rows), 0)
    counts = f"SELECT {ROW}, CAST(count(*) AS DOUBLE) AS n FROM ({sampled.rows([ROW])}) GROUP BY 1"
    aggregates = ["count(*)", "sum(n)", "sum(n * n)", "sum(n * n * n)", "max(n)"]
    columns = [f"{each} FILTER (WHERE {ROW} > 0)" for each in aggregates]
    columns.append(f"sum(n) FILTER (WHERE {ROW} = 0)")
    [found] = sampled.run(f"SELECT {', '.join(columns)} FROM ({counts})")
    rows, first, second, third, greatest, appended = (value or 0 for value in found)
    return Matches(FanOuts(Powers(rows, first, second, third), int(greatest)), int(appended))


def _up_to_the_limit(sampled: SampleQuery, offset: int, limit: int) -> Estimate:
    """The sample has enough rows, but only the table can say that it still has them."""
    query, select = sampled.query, sampled.query.select
    kept = [str(item.written) for item in query.plain_items if item.alias]
    sql = f"{select.prefix} SELECT {', '.join([*kept, '1'])} FROM {select.clause(FROM)}"
    sql += f" WHERE {select.clause('where')}" if select.has("where") else ""
    sql += f" LIMIT {limit} OFFSET {offset}"
    return _exact.count(query.db, query.statement, sampled.design.confidence, sql)


def _groups(sampled: SampleQuery, most: int) -> Bounds:
    keys = {f"sqlsample_k{i}": sampled.sql(k.text) for i, k in enumerate(sampled.query.keys)}
    rows = sampled.rows([ROW, *(f"{sql} AS {name}" for name, sql in keys.items())])
    # A group that an appended row has is certain, and so stands for no others.
    groups = (
        f"SELECT count(DISTINCT nullif({ROW}, 0)) AS n, min({ROW}) > 0 AS is_old "
        f"FROM ({rows}) GROUP BY {', '.join(keys)}"
    )
    [(seen, once, occurrences)] = sampled.run(
        "SELECT count(*), count(*) FILTER (WHERE n = 1 AND is_old), "
        f"sum(CASE WHEN n > 0 THEN n ELSE 1 END) FROM ({groups})"
    )
    bounds = sampled.design.distinct(seen, once, occurrences or 0, most)
    return bounds if seen else bounds._replace(value=min(1, bounds.high))


def _unseen(sampled: SampleQuery) -> float:
    """A guess at a count that matched no row, from how many rows each condition matches."""
    query, design = sampled.query, sampled.design
    conditions = query.select.clause("where").conjuncts()
    # A condition may use an alias, which it cannot do from among the columns.
    has_aliases = any(item.alias not in ("", item.node.name) for item in query.plain_items)
    if sampled.is_joined or len(conditions) < 2 or has_aliases:
        return design.unseen_count([])
    tests = {f"sqlsample_t{i}": sampled.sql(each) for i, each in enumerate(conditions)}
    columns = [f"CASE WHEN {test} THEN 1 END AS {name}" for name, test in tests.items()]
    counts = ", ".join(f"count({name})" for name in tests)
    [found] = sampled.run(f"SELECT {counts} FROM ({sampled.rows(columns, where=f'{ROW} > 0')})")
    return design.unseen_count([count / design.n for count in found])
