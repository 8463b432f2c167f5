"""How many rows a select returns, from a sample."""

from sqlglot import exp

from sqlsample.planner import _exact
from sqlsample.planner._estimate import Estimate
from sqlsample.planner._intervals import Bounds, FanOuts, Powers
from sqlsample.planner._parser.compat import FROM
from sqlsample.planner._parser.functions import effects
from sqlsample.planner._parser.query import Query
from sqlsample.planner._rewrite import SampleQuery
from sqlsample.planner._stored import StoredSample
from sqlsample.planner._tables import ROW


def without_a_sample(query: Query, confidence: float) -> Estimate | None:
    """The answer, if it is the same whatever the tables hold."""
    select, db = query.select, query.db
    offset, limit = select.offset_and_limit(query.statement.values)
    if limit == 0:
        return _exact.exact_estimate(0, 0, confidence)
    found = effects(db, select.clause("expressions")) | effects(db, select.clause("order"))
    is_grouped = select.has("group") and (select.groups is not None or query.plain_items)
    # An aggregate in a subquery belongs to the outer select if all its columns do.
    has_subquery = any(term.node.find(exp.Query) for term in (*select.items, *select.orderings))
    if not ("aggregate" in found or has_subquery) or "unnest" in found or is_grouped:
        return None
    listed, source, order = (select.clause(name) for name in ("expressions", FROM, "order"))
    sql = f"{select.prefix} SELECT {listed or '*'} FROM {source} WHERE 1 = 0"
    sql += f" ORDER BY {order}" if order else ""
    # An aggregate with no GROUP BY gives a row even from no rows. In doubt the engine is asked.
    sql += "" if has_subquery else " LIMIT 0"
    if not db.execute(sql, query.statement.used_in(sql)) and has_subquery:
        return None
    return _exact.exact_estimate(0 if offset else 1, 0, confidence)


def estimate(sampled: SampleQuery) -> Estimate:
    query, design = sampled.query, sampled.design
    offset, limit = query.select.offset_and_limit(query.statement.values)
    is_additive = not query.keys or query.groups_follow_rows_of(sampled.table)
    is_one_each = query.counts_rows_of(sampled.table)
    fan_outs, appended = _matches(sampled, by_group=is_additive and bool(query.keys))
    most = sampled.rows_in_a_unit if is_one_each else sampled.most_for_a_unit(fan_outs.greatest)
    bound = most or max(fan_outs.greatest, sampled.rows_in_a_unit)
    notes = []
    if is_additive:
        seen = fan_outs.powers.first + appended
        if limit is not None and seen >= offset + limit and not query.keys:
            return _up_to_the_limit(sampled, offset, limit)
        bounds = design.joined_count(fan_outs, bound).plus(appended)
        if not seen:
            bounds = bounds._replace(value=_unseen(sampled))
    else:
        bounds = _groups(sampled, bound)
        notes.append("a sample bounds distinct counts only loosely")

    def cut(number: float) -> float:
        return max(number - offset, 0) if limit is None else min(max(number - offset, 0), limit)

    rows = sampled.rows_behind(fan_outs)
    return sampled.answer(bounds.mapped(cut), rows, fans_out=most is None, notes=notes)


def _with_keys(sampled: SampleQuery) -> tuple[str, str]:
    """A select of each row's sampling unit and group keys, and the keys' names."""
    keys = {f"sqlsample_k{i}": sampled.sql(k.text) for i, k in enumerate(sampled.query.keys)}
    return sampled.rows([ROW, *(f"{sql} AS {name}" for name, sql in keys.items())]), ", ".join(keys)


def _matches(sampled: SampleQuery, *, by_group: bool) -> tuple[FanOuts, int]:
    """The result rows of the sample, and how many come from appended rows."""
    if not (sampled.is_clustered or sampled.appended):
        [(count,)] = sampled.run(f"SELECT count(*) FROM ({sampled.rows(['1'])}) AS r")
        return FanOuts.of_one_each(count), 0
    rows = sampled.rows([ROW])
    if by_group and sampled.is_joined:
        keyed, keys = _with_keys(sampled)
        rows = f"SELECT {ROW} FROM ({keyed}) AS k GROUP BY {ROW}, {keys}"
    counts = f"SELECT {ROW}, CAST(count(*) AS DOUBLE PRECISION) AS n FROM ({rows}) AS r GROUP BY 1"
    columns = ["count(*)", "sum(n)", "sum(n * n)", "sum(n * n * n)", "max(n)"]
    if sampled.appended:
        columns = [f"{each} FILTER (WHERE {ROW} > 0)" for each in columns]
    columns.append(f"sum(n) FILTER (WHERE {ROW} = 0)" if sampled.appended else "0")
    columns.append("sum(n * beside)" if sampled.has_ordered_units else "0")
    if sampled.has_ordered_units:
        before = f"CASE WHEN lag({ROW}) OVER w = {ROW} - 1 THEN 2 * lag(n) OVER w ELSE 0 END"
        at_an_end = f"CASE WHEN {ROW} IN (1, {sampled.design.n}) THEN n ELSE 0 END"
        counts = f"""SELECT n, {before} + {at_an_end} AS beside FROM ({counts}) AS c
            WINDOW w AS (ORDER BY {ROW})"""
    [found] = sampled.run(f"SELECT {', '.join(columns)} FROM ({counts}) AS c")
    units, first, second, third, greatest, appended, products = (value or 0 for value in found)
    # The squares of the differences, multiplied out, since a unit with no match has no row.
    roughness = 2 * second - products if sampled.has_ordered_units else None
    return FanOuts(Powers(units, first, second, third), int(greatest), roughness), int(appended)


def _up_to_the_limit(sampled: SampleQuery, offset: int, limit: int) -> Estimate:
    """The sample has enough rows, but only the table can say that it still has them."""
    query, select = sampled.query, sampled.query.select
    kept = [str(item.written) for item in query.aliased_items]
    sql = f"{select.prefix} SELECT {', '.join([*kept, '1'])} FROM {select.clause(FROM)}"
    sql += f" WHERE {select.clause('where')}" if select.has("where") else ""
    sql += f" LIMIT {limit} OFFSET {offset}"
    return _exact.count(query.db, query.statement, sql, sampled.design.confidence)


def _groups(sampled: SampleQuery, most: int) -> Bounds:
    rows, keys = _with_keys(sampled)
    units = f"count(DISTINCT {ROW}) AS n, 1 = 1 AS is_old"
    if sampled.appended:  # a group that such a row has is certain, and so stands for no others
        units = f"count(DISTINCT nullif({ROW}, 0)) AS n, min({ROW}) > 0 AS is_old"
    [(seen, once, occurrences)] = sampled.run(
        "SELECT count(*), count(*) FILTER (WHERE n = 1 AND is_old), "
        "sum(CASE WHEN n > 0 THEN n ELSE 1 END) "
        f"FROM (SELECT {units} FROM ({rows}) AS r GROUP BY {keys}) AS g"
    )
    bounds = sampled.design.distinct(seen, once, int(occurrences or 0), most)
    return bounds if seen else bounds._replace(value=min(1, bounds.high))


def _unseen(sampled: SampleQuery) -> float:
    """A guess at a count that matched no row, from how many rows each condition matches."""
    query, design = sampled.query, sampled.design
    conditions = query.select.clause("where").conjuncts()
    # A condition may use an alias, which it cannot do from among the columns.
    has_aliases = any(item.alias not in ("", item.node.name) for item in query.plain_items)
    if (
        sampled.is_joined
        or len(conditions) < 2
        or has_aliases
        or not isinstance(sampled, StoredSample)
    ):
        return design.unseen_count([])
    tests = {f"sqlsample_t{i}": sampled.sql(each) for i, each in enumerate(conditions)}
    columns = [f"CASE WHEN {test} THEN 1 END AS {name}" for name, test in tests.items()]
    counts = ", ".join(f"count({name})" for name in tests)
    [found] = sampled.run(f"SELECT {counts} FROM ({sampled.rows(columns, where=f'{ROW} > 0')})")
    return design.unseen_count([count / design.n for count in found])
