"""Every value comes back as it went in."""

import json
import locale
import math
import sqlite3

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

sqlite_values = st.integers(-(2**63), 2**63 - 1) | st.floats(allow_nan=False) | st.text()
AWKWARD = [
    "",
    '"',
    "\\",
    "\0",
    "a\0b",
    "\x1f\x7f\n\t",
    "😀",
    "[1]",
    "1",
    "null",
    "x" * 14,
    "x" * 15,
]
AWKWARD += [math.inf, -math.inf, -0.0, 1.0, 0.1, 5e-324, 1e22, 1.7976931348623157e308, -(2**63)]


def round_trip(db, values):
    db.load("t", "x", [(value,) for value in values])
    for call in (
        "RESERVOIR(x, 999)",
        "RESERVOIR_WEIGHTED(x, 1, 999)",
        "RESERVOIR_BY(x, rowid, 999)",
    ):
        text = db.value(f"SELECT {call} FROM t")
        sample = json.loads(text, parse_constant=pytest.fail)
        assert sorted(map(repr, sample)) == sorted(map(repr, values))
        assert db.value("SELECT json_valid(?)", text)
    ones = db.rows("SELECT RESERVOIR_ONE(x) FROM t GROUP BY rowid ORDER BY rowid")
    assert repr([one for (one,) in ones]) == repr(values)


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16le", "UTF-16be"])
def test_awkward_sqlite_values(lite, encoding):
    lite.rows(f"PRAGMA encoding = '{encoding}'")
    round_trip(lite, AWKWARD)
    assert lite.value("PRAGMA encoding") == encoding


@settings(max_examples=300)
@given(values=st.lists(sqlite_values, min_size=1, max_size=20))
@pytest.mark.slow
def test_any_sqlite_values(lite, values):
    round_trip(lite, values)


def test_floats_in_a_locale_with_a_decimal_comma(lite):
    try:
        before = locale.setlocale(locale.LC_NUMERIC)
        locale.setlocale(locale.LC_NUMERIC, "de_DE.UTF-8")
    except locale.Error:
        pytest.skip("needs the de_DE.UTF-8 locale")
    try:
        round_trip(lite, [0.1, 2.0, 1 / 3, 1e-7])
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)


def test_json_text_stays_a_string(lite):
    assert lite.sample("SELECT RESERVOIR(json('[1]'), 1)") == ["[1]"]


def test_a_blob_is_refused_even_if_it_is_not_drawn(lite):
    lite.numbers("t", "x", 5000)
    message = lite.error("SELECT RESERVOIR(iif(x = 4999, x'00', x), 1) FROM t")
    assert "RESERVOIR: x is a BLOB, which JSON cannot hold; sample hex(x) or the rowid" in message


@pytest.mark.parametrize("blob", [b"", b"\0\xff", bytes(100)])
def test_one_value_may_be_a_blob(lite, blob):
    assert lite.value("SELECT RESERVOIR_ONE(?)", blob) == blob


def test_invalid_utf8_is_an_error(lite):
    with pytest.raises(
        (sqlite3.OperationalError, UnicodeDecodeError), match=r"decode|user-defined"
    ):
        lite.rows("SELECT RESERVOIR(CAST(x'ff41' AS TEXT), 1)")


def assert_kept(db, source):
    """Compared as text inside DuckDB, since Python cannot hold every value."""
    texts = "list_sort(list_transform({}, lambda v: v::VARCHAR))"
    calls = ["RESERVOIR(x, 9999)", "RESERVOIR_WEIGHTED(x, 1, 9999)", "RESERVOIR_BY(x, i, 9999)"]
    rows = f"(SELECT x, row_number() OVER () AS i FROM ({source}) s(x))"
    query = "SELECT typeof(a), " + texts.format("a") + " FROM (SELECT {} AS a FROM {})"
    expected = db.rows(query.format("list(x) FILTER (x IS NOT NULL)", rows))
    for call in calls:
        assert db.rows(query.format(call, rows)) == expected
    assert db.rows(query.format(calls[0], f"({source}) s(x)")) == expected
    ones = f"(SELECT RESERVOIR_ONE(x) AS x FROM {rows} GROUP BY i)"
    assert db.rows(query.format("list(x) FILTER (x IS NOT NULL)", ones)) == expected
    few = f"(SELECT unnest(RESERVOIR(x, 3)) AS x FROM {rows} GROUP BY i // 3)"
    assert db.rows(query.format("list(x) FILTER (x IS NOT NULL)", few)) == expected
    parts = f"(SELECT RESERVOIR(x, 9999) AS s, count(x) AS n FROM {rows} GROUP BY i % 2)"
    assert db.rows(query.format("RESERVOIR_MERGE(s, n, 9999)", parts)) == expected
    shared_key = f"SELECT RESERVOIR_BY(x, 1, 1)::VARCHAR FROM (FROM {rows} ORDER BY i"
    assert db.rows(f"{shared_key} ASC)") == db.rows(f"{shared_key} DESC)")


@pytest.mark.slow
def test_every_duckdb_type(any_duck):
    any_duck.rows("CREATE TABLE t AS FROM test_all_types(use_large_enum := true)")
    columns = [row[0] for row in any_duck.rows("DESCRIBE t")]
    assert len(columns) > 50
    for column in columns:
        assert_kept(any_duck, f'SELECT "{column}" FROM t')
    assert_kept(any_duck, "SELECT t FROM t")


@pytest.mark.parametrize(
    "value",
    [
        "42",
        "'a constant that is long'",
        "{a: 1, b: [1, NULL], c: {d: i}}",
        "CASE WHEN i % 3 > 0 THEN {a: nullif(i % 5, 0), b: repeat('x', i % 20)} END",
        "range(i % 4)",
        "(i % 7)::VARCHAR COLLATE nocase",
        "i::JSON",
    ],
)
@pytest.mark.slow
def test_constant_and_dictionary_vectors(any_duck, value):
    any_duck.rows(f"CREATE TABLE t AS SELECT i, {value} AS x FROM range(2500) r(i)")
    assert_kept(any_duck, f"SELECT {value} FROM range(2500) r(i) WHERE i % 5 <> 1")
    assert_kept(any_duck, "SELECT x FROM t JOIN range(0, 2500, 7) r(j) ON i = j")
    assert_kept(any_duck, "SELECT x FROM (FROM t LIMIT 3), range(700)")


@pytest.mark.parametrize(
    "value", ["i::VARIANT", "{a: [i::VARIANT]}", "(i, 'x')", "{a: NULL}", "[]"]
)
def test_unusual_duckdb_types(any_duck, value):
    assert_kept(any_duck, f"SELECT {value} FROM range(5) r(i)")


def test_the_whole_vector_test_set(any_duck):
    for kind in ("INT", "VARCHAR", "INT[][]", "STRUCT(a VARCHAR[], b INT)", "MAP(INT, VARCHAR)"):
        assert_kept(any_duck, f"FROM test_vector_types(NULL::{kind})")


LEAVES = [
    "i::TINYINT",
    "i / 3",
    "(i * 1e30)::HUGEINT",
    "(i / 7)::DECIMAL(4, 2)",
    "md5(i::TEXT)::UUID",
]
LEAVES += [
    "repeat('é', i)",
    "i % 2 = 0",
    "to_days(i::INT)",
    "['a', 'b'][1 + i % 2]::ENUM('a', 'b')",
]


def nestings(inner):
    forms = ["[{0}, {0}]", "[{0}, {0}][1:i % 3]", "array_value({0}, {0})", "{{a: {0}, b: {1}}}"]
    forms += ["MAP {{i: {0}}}", "union_value(u := {0})", "(CASE WHEN i % 4 > 0 THEN [{0}] END)[1]"]
    return st.builds(str.format, st.sampled_from(forms), inner, inner)


@settings(max_examples=40)
@given(value=st.recursive(st.sampled_from(LEAVES), nestings, max_leaves=5))
@pytest.mark.slow
def test_any_nesting(any_duck, value):
    assert_kept(any_duck, f"SELECT {value} FROM range(12) r(i)")
