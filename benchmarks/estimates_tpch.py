"""The planner on TPC-H at scale 2, on DuckDB: speed, and the 22 queries' FROM and WHERE."""

import itertools
from tempfile import TemporaryDirectory

import duckdb
import numpy as np
import sqlglot

import sqlsample
from benchmarks import tpch
from benchmarks.harness import Rival, header, medians, milliseconds, race, race_header, row, target
from sqlsample import planner

SAMPLES = 5


def on_the_sample(con: duckdb.DuckDBPyConnection, ask) -> list[str]:
    """The statements that an estimate runs on the sample."""
    con.execute("CALL enable_logging('QueryLog')")
    ask()
    logged = con.execute("SELECT message FROM duckdb_logs ORDER BY timestamp").fetchall()
    con.execute("CALL disable_logging(); CALL truncate_duckdb_logs()")
    return [sql for (sql,) in logged if "sqlsample_sample_" in sql]


def speed(con: duckdb.DuckDBPyConnection, queries: dict[int, str]) -> None:
    con.execute("CREATE TABLE tenth AS FROM lineitem LIMIT 1200000")
    planner.analyze(con, "tenth")
    count = "SELECT * FROM lineitem WHERE l_quantity < 10 AND l_discount > 0.05"
    race_header()
    for case, call, sql, exact, faster in [
        ("Q1", planner.estimate, queries[1], queries[1], 4),
        ("Q6", planner.estimate, queries[6], queries[6], 4),
        ("A count", planner.estimate_rows, count, count.replace("*", "count(*)"), None),
    ]:
        spaces = itertools.count()

        def ask(call=call, sql=sql):
            return call(con, sql)

        statements = on_the_sample(con, ask)

        def own(statements=statements):
            return [con.execute(each).fetchall() for each in statements]

        [alone] = medians([own], 21)
        race(
            case,
            ask,
            Rival("the exact query", lambda exact=exact: con.execute(exact).fetchall(), faster),
            Rival("its own SQL on the sample", own, within=round(2 + 0.003 / alone, 1)),
            Rival(
                "the same on a tenth of the rows",
                lambda call=call, sql=sql: call(con, sql.replace("lineitem", "tenth")),
                within=1.5,
            ),
            Rival(
                "the same as text not seen before",
                lambda call=call, sql=sql, spaces=spaces: call(con, " " * next(spaces) + sql),
            ),
            rounds=21,
        )


def from_and_where(query: str) -> str:
    tree = sqlglot.parse_one(query, dialect="duckdb").select("1", append=False)
    for clause in ("group", "having", "order", "limit"):
        tree.set(clause, None)
    return tree.sql("duckdb")


def accuracy(con: duckdb.DuckDBPyConnection, tables: list[str], queries: dict[int, str]) -> None:
    statements = [from_and_where(query) for query in queries.values()]
    counting = [f"SELECT count(*) FROM ({sql})" for sql in statements]
    truths = [con.execute(sql).fetchone()[0] for sql in counting]
    answers = []
    for _ in range(SAMPLES):
        for name in tables:
            planner.analyze(con, name)
        for sql, truth in zip(statements, truths, strict=True):
            try:
                answers.append((planner.estimate_rows(con, sql), truth, sql))
            except sqlsample.Error:
                continue
    ratios = np.array([max(found.value, 1) / max(truth, 1) for found, truth, _ in answers])
    errors = np.percentile(np.maximum(ratios, 1 / ratios), [50, 95])
    trusted = [a.low <= truth <= a.high for a, truth, _ in answers if a.reliable and not a.exact]
    answered = list(dict.fromkeys(sql for *_, sql in answers))
    ours, theirs = medians(
        [
            lambda: [planner.estimate_rows(con, sql) for sql in answered],
            lambda: [con.execute(f"SELECT count(*) FROM ({sql})").fetchall() for sql in answered],
        ],
        3,
    )
    header("The 22 queries' FROM and WHERE", "")
    row("Answered", len(answered))
    row("Of those, by running the query", f"{sum(a.exact for a, *_ in answers) / SAMPLES:g}")
    row("Flagged", f"{sum(not a.reliable for a, *_ in answers) / SAMPLES:g}")
    row("q-error, median and 95th percentile", f"{errors[0]:.2f}, {errors[1]:.2f}")
    row("Unflagged intervals that held the truth", f"{sum(trusted)} of {len(trusted)}")
    row("Time for all, and for the exact counts", f"{milliseconds(ours)}, {milliseconds(theirs)}")
    target("18 of the queries answered", len(answered) >= 18)
    target("a 95th-percentile q-error of 1.5 on them", errors[1] <= 1.5)


with TemporaryDirectory() as folder, duckdb.connect(f"{folder}/tpch.duckdb") as duck:
    paths, texts = tpch.generate(folder, 2), tpch.queries(f"{folder}/packages")
    for table, path in paths.items():
        duck.execute(f"CREATE TABLE {table} AS FROM '{path}'")
    planner.analyze(duck, "lineitem")
    speed(duck, texts)
    print()
    accuracy(duck, list(paths), texts)
