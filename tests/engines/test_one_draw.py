"""One written call is one draw, however the engine copies it. Each query counts impossible rows."""

import duckdb
import pytest

from tests.databases import DUCKDB_KINDS

COPIES = {
    "HAVING": "SELECT {one} AS a FROM t GROUP BY g HAVING a = 1",
    "nullif": "SELECT coalesce(nullif({one}, 0), 1) AS a FROM t GROUP BY g",
    "CASE": "SELECT CASE {one} WHEN 0 THEN 1 WHEN 1 THEN 1 ELSE 0 END AS a FROM t GROUP BY g",
    "BETWEEN": "SELECT {one} NOT BETWEEN 1 AND 0 AS a FROM t GROUP BY g",
    "IN": "SELECT {one} IN (0, 1, g + 2) AS a FROM t GROUP BY g",
}
DUCKDB_COPIES = {
    "a later column": "SELECT {one} AS b, b + 0 AS c, b = c AS a FROM t GROUP BY g",
    "a macro": "SELECT same({one}) AS a FROM t GROUP BY g",
    "ROLLUP": "SELECT {one} AS a FROM t GROUP BY ROLLUP (g) HAVING a = 1",
    "a lambda": "SELECT {one} AS b, [v = b FOR v IN [b]][1] AS a FROM t GROUP BY g",
}
DUCKDB_CALLS = [
    "RESERVOIR_ONE(x)",
    "RESERVOIR(x, 1)[1]",
    "RESERVOIR(x, 99)[1]",
    "RESERVOIR({a: [x]}, g % 2 + 1)[1].a[1]",
    "RESERVOIR_WEIGHTED(x, 1.5, 1)[1]",
    "RESERVOIR_CHOICES(x, 3)[2]",
    "RESERVOIR_MERGE([x], 1, 1)[1]",
]


@pytest.fixture
def t(db):
    db.numbers("numbers", "i", 400)
    db.rows("CREATE TABLE t AS SELECT i % 2 AS x, i - i % 2 AS g FROM numbers")
    return db


def assert_possible(db, query):
    values = [a for (a,) in db.rows(f"SELECT a FROM ({query})")]
    assert len(values) > 50
    assert set(values) == {1}


@pytest.mark.parametrize("copy", COPIES)
def test_a_copied_call_has_one_value(t, copy):
    assert_possible(t, COPIES[copy].format(one="RESERVOIR_ONE(x)"))


@pytest.mark.parametrize("db", DUCKDB_KINDS, indirect=True)
@pytest.mark.parametrize("call", DUCKDB_CALLS)
def test_every_aggregate_on_duckdb(t, call):
    t.rows("CREATE MACRO same(v) AS v = v + 0")
    for query in (COPIES | DUCKDB_COPIES).values():
        if t.kind == "macro" and "_ONE" not in call and ("HAVING" in query or "AS b" in query):
            with pytest.raises(duckdb.BinderException, match="Alias"):
                t.rows(query.format(one=call))
            continue
        assert_possible(t, query.format(one=call))


@pytest.mark.parametrize("db", ["duckdb"], indirect=True)
@pytest.mark.parametrize(
    "call",
    [
        "RESERVOIR_ONE(DISTINCT x)",
        "RESERVOIR_ONE(x) FILTER (g >= 0)",
        "RESERVOIR_ONE(x::VARIANT)::INTEGER",
    ],
)
def test_calls_that_a_macro_cannot_make(t, call):
    assert_possible(t, COPIES["HAVING"].format(one=call))


def test_an_alias_orders_by_the_value_shown(t):
    values = t.rows("SELECT RESERVOIR_ONE(x) AS a FROM t GROUP BY g ORDER BY a + 0")
    assert values == sorted(values)


def test_a_bound_parameter(duck):
    query = "SELECT RESERVOIR(i, $1) AS s, s[1] FROM range(999) r(i) GROUP BY i % 50"
    assert all(sample[0] == first for sample, first in duck.rows(query, 2))


@pytest.mark.parametrize(
    "query",
    [
        "SELECT RESERVOIR(i, 20), RESERVOIR(abs(i), 20) FROM numbers",
        "SELECT (SELECT RESERVOIR(i, 20) FROM numbers), (SELECT RESERVOIR(i, 20) FROM numbers)",
        "SELECT RESERVOIR(i, 20) FROM numbers UNION ALL SELECT RESERVOIR(i, 20) FROM numbers",
    ],
)
def test_other_calls_stay_independent(t, query):
    first, second = (sample for row in t.rows(query) for sample in row)
    assert first != second


@pytest.mark.parametrize(
    "call", ["RESERVOIR_ONE(x + (SELECT 0))", "(SELECT RESERVOIR_ONE(x) FROM t u WHERE u.g = t.g)"]
)
def test_a_materialized_draw_is_one_value_even_with_a_subquery(t, call):
    query = f"""WITH drawn AS MATERIALIZED (SELECT {call} AS a FROM t GROUP BY g)
        SELECT a FROM drawn WHERE a = 1"""
    assert_possible(t, query)
