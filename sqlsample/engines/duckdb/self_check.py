"""Exercises every call and every type layout that the extension takes on trust from DuckDB.

`releases` runs it in a child process. A failure is a message and exit status 1, or a crash.
"""

import sys

import _duckdb
import duckdb

from sqlsample.engines.duckdb import extension

#: Each gives true. With k >= n a sample is all of its rows, so none of them depends on chance.
_CHECKS = {
    "groups": """SELECT bool_and(list_sort(few) = every AND list_sort(many) = every
            AND one IN every)
        FROM (SELECT RESERVOIR(i, 3) AS few, RESERVOIR(i, 99) AS many, RESERVOIR_ONE(i) AS one,
            list(i ORDER BY i) AS every FROM range(9000) r(i) GROUP BY i % 3000)""",
    "threads": """SELECT list_unique(RESERVOIR('a rather long text ' || i, 50)) = 50
        FROM (FROM range(150000) UNION ALL FROM range(150000, 300000)) r(i)""",
    "NULLs": """SELECT RESERVOIR(nullif(i, i), 2) IS NULL AND RESERVOIR(nullif(i, 0), 2) = [1]
        FROM range(2) r(i)""",
    "windows": """SELECT bool_and(list_sort(s) = range(greatest(i - 40, 0), i + 1)) FROM
        (SELECT i, RESERVOIR(i, 99) OVER (ORDER BY i ROWS 40 PRECEDING) AS s
            FROM range(99) r(i))""",
    "weights": "SELECT RESERVOIR_WEIGHTED(i, (i = 7)::INT * 0.5, 3) = [7] FROM range(99) r(i)",
    "keys": """SELECT RESERVOIR_BY(i, i, 3, 7) = [717, 173, 677]
        AND RESERVOIR_BY(i, i, 3) = RESERVOIR_BY(i, i + 0, 3, 0) FROM range(1000) r(i)""",
    "RANDOM_BY": """SELECT bool_and(RANDOM_BY(nullif(i, 122), 7) IS NOT DISTINCT FROM
        CASE i WHEN 123 THEN 0.20174733337265727::DOUBLE END) FROM range(122, 124) r(i)""",
    "choices": "SELECT RESERVOIR_CHOICES(7, 3) = [7, 7, 7]",
    "merging": "SELECT list_sort(RESERVOIR_MERGE([i], 1, 9)) = [0, 1, 2] FROM range(3) r(i)",
    "one draw": """SELECT bool_and(a = b) FROM
        (SELECT RESERVOIR_ONE(i) AS a, a + 0 AS b FROM range(999) r(i) GROUP BY i % 50)""",
    "types": """SELECT bool_and(before::VARCHAR = after::VARCHAR) FROM
        (SELECT any_value(t) AS before, RESERVOIR(t, 9)[1] AS after
            FROM test_all_types() t GROUP BY t.bool)""",
    "laid-out types": """SELECT bool_and(before::VARCHAR = after::VARCHAR) FROM
        (SELECT any_value(t) AS before, RESERVOIR(t, 9)[1] AS after
            FROM (SELECT * EXCLUDE (geometry) FROM test_all_types()) t GROUP BY t.bool)""",
}
_ERRORS = {
    "SELECT RESERVOIR(1, -1)": duckdb.InvalidInputException,
    "SELECT RESERVOIR(1, 'text')": duckdb.BinderException,
}


def run(engine_file: str) -> None:
    if _duckdb.__file__ != engine_file:
        sys.exit("it found another copy of DuckDB")
    if (hook := extension.install()).backend == "macro":
        sys.exit(hook.obstacle.cause)
    with duckdb.connect(config={"threads": 2}) as con:
        for name, query in _CHECKS.items():
            if con.execute(query).fetchall() != [(True,)]:
                sys.exit(f"a wrong result for {name}")
        if con.execute("SELECT RESERVOIR(?, ?)", [7, 2]).fetchall() != [([7],)]:
            sys.exit("a wrong result for parameters")
        for query, expected in _ERRORS.items():
            try:
                con.execute(query).fetchall()
            except expected:
                continue
            sys.exit(f"no error from {query}")
