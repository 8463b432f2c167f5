"""The rules of RESERVOIR and RESERVOIR_ONE, and their place in a query."""

import csv
import sqlite3
from collections import Counter

import pytest

import sqlsample
from tests.databases import extract_flights

K_RULE = "RESERVOIR: k must be a whole number from 0 to 1000000000, got "


@pytest.fixture
def t(db):
    db.numbers("t", "x", 100)
    return db


def test_a_sample_has_k_distinct_values(t):
    sample = t.sample("SELECT RESERVOIR(x, 10) FROM t")
    assert len(set(sample)) == 10 == len(sample)
    assert set(sample) <= set(range(100))


@pytest.mark.parametrize("k", [100, 101, 1_000_000_000])
def test_a_large_k_gives_every_value(t, k):
    assert sorted(t.sample("SELECT RESERVOIR(x, ?) FROM t", k)) == list(range(100))


def test_k_of_zero_gives_an_empty_list(t):
    assert t.sample("SELECT RESERVOIR(x, 0) FROM t") == []


@pytest.mark.parametrize("call", ["RESERVOIR({}, 3)", "RESERVOIR({}, 0)", "RESERVOIR_ONE({})"])
def test_no_rows_give_null(t, call):
    assert t.value(f"SELECT {call.format('x')} FROM t WHERE x < 0") is None
    assert t.value(f"SELECT {call.format('NULL')} FROM t") is None
    assert t.value(f"SELECT {call.format('nullif(x, x)')} FROM t") is None


def test_nulls_are_skipped_with_their_k(t):
    query = "SELECT RESERVOIR(CASE WHEN x > 96 THEN x END, CASE WHEN x > 96 THEN 5 END) FROM t"
    assert sorted(t.sample(query)) == [97, 98, 99]


@pytest.mark.parametrize("k", ["3.0", "CAST(3 AS DOUBLE)", "CAST(3 AS SMALLINT)", "1 + 2"])
def test_any_whole_number_is_a_k(t, k):
    assert len(t.sample(f"SELECT RESERVOIR(x, {k}) FROM t")) == 3


@pytest.mark.parametrize("k", ["-1", "2.5", "1000000001", "NULL", "4294967299"])
def test_a_bad_k_is_named(t, k):
    assert f"{K_RULE}{k}; round it or cast it" in t.error(f"SELECT RESERVOIR(x, {k}) FROM t")
    assert t.value("SELECT count(*) FROM t") == 100


@pytest.mark.parametrize("k", ["'3'", "9e999", "1e30"])
def test_text_and_huge_floats_are_no_k(t, k):
    assert K_RULE in t.error(f"SELECT RESERVOIR(x, {k}) FROM t")


def test_k_may_differ_between_groups(t):
    samples = t.samples("SELECT RESERVOIR(x, x % 4) FROM t GROUP BY x % 4 ORDER BY x % 4")
    assert [len(sample) for sample in samples] == [0, 1, 2, 3]


def test_k_may_not_change_within_a_group(db):
    db.numbers("t", "x", 5000)
    message = db.error("SELECT RESERVOIR(x, CASE WHEN x < 4999 THEN 1 ELSE 2 END) FROM t")
    assert "RESERVOIR: k changed from 1 to 2 within a group; use one value" in message
    # Between threads, min_by notices before the macro can.
    assert ("Mismatched n" if db.kind == "macro" else "k changed") in db.error(
        "SELECT RESERVOIR(x, k) FROM (SELECT x, 1 AS k FROM t UNION ALL SELECT x, 2 FROM t)"
    )


def test_sampling_comes_after_where_and_joins(t):
    query = "SELECT RESERVOIR(a.x, 5) FROM t a JOIN t b ON a.x = b.x * 10 WHERE b.x >= 5"
    assert sorted(t.sample(query)) == [50, 60, 70, 80, 90]


def test_each_group_samples_its_own_rows(t):
    for group, sample in t.rows("SELECT x % 7, RESERVOIR(x, 4) FROM t GROUP BY x % 7"):
        assert [x % 7 for x in t.decode(sample)] == [group] * 4


def test_filter_and_distinct(udf):
    udf.numbers("t", "x", 100)
    assert sorted(udf.sample("SELECT RESERVOIR(x, 9) FILTER (WHERE x < 3) FROM t")) == [0, 1, 2]
    assert udf.value("SELECT RESERVOIR(x, 9) FILTER (WHERE x < 0) FROM t") is None
    assert udf.value("SELECT RESERVOIR_ONE(DISTINCT x % 1) FROM t") == 0
    query = "SELECT RESERVOIR(DISTINCT x % 3, 9) FROM t"
    if udf.kind == "sqlite":
        assert "DISTINCT aggregates must have exactly one argument" in udf.error(query)
    else:
        assert sorted(udf.sample(query)) == [0, 1, 2]


def test_a_view_draws_afresh(t):
    t.rows("CREATE TEMP VIEW v AS SELECT RESERVOIR(x, 20) AS s FROM t")
    assert t.sample("SELECT s FROM v") != t.sample("SELECT s FROM v")


def test_rollup(any_duck):
    rows = any_duck.rows(
        "SELECT i % 2 AS g, RESERVOIR(i, 9) FROM range(6) r(i) GROUP BY ROLLUP (g)"
    )
    expected = {0: [0, 2, 4], 1: [1, 3, 5], None: [0, 1, 2, 3, 4, 5]}
    assert {g: sorted(sample) for g, sample in rows} == expected


def test_files_and_data_frames(any_duck, tmp_path):
    import pandas

    any_duck.con.register("frame", pandas.DataFrame({"x": [1, 2, 3]}))
    sources = ["frame"]
    for ending in ("csv", "parquet"):
        sources.append(f"'{tmp_path}/t.{ending}'")
        any_duck.rows(f"COPY frame TO {sources[-1]}")
    for source in sources:
        assert sorted(any_duck.sample(f"SELECT RESERVOIR(x, 5) FROM {source}")) == [1, 2, 3]


def test_a_prepared_statement_takes_a_new_k(any_duck):
    any_duck.rows("PREPARE p AS SELECT RESERVOIR(i, $1) FROM range(100) r(i)")
    assert [len(any_duck.sample(f"EXECUTE p({k})")) for k in (2, 50, 0)] == [2, 50, 0]


def test_a_seed_repeats_a_run_on_one_thread(udf):
    udf.numbers("t", "x", 10_000)
    if udf.kind == "duckdb":
        udf.rows("SET threads = 1")

    def run(seed):
        sqlsample.seed(seed)
        return udf.rows("SELECT RESERVOIR(x, 9), RESERVOIR_WEIGHTED(x, x, 9) FROM t GROUP BY x % 2")

    assert run(42) == run(42) != run(43)
    assert run(None) != run(None)


@pytest.mark.thorough
def test_flights_per_carrier(db, tmp_path):
    path = extract_flights(tmp_path)
    with open(path, newline="") as file:
        carriers = [row["carrier"] for row in csv.DictReader(file)]
    if isinstance(db.con, sqlite3.Connection):
        db.rows("CREATE TABLE flights (id, carrier)")
        db.con.executemany("INSERT INTO flights VALUES (?, ?)", enumerate(carriers))
    else:
        db.rows(f"CREATE TABLE flights AS SELECT row_number() OVER () - 1 AS id, * FROM '{path}'")
    sizes = Counter(carriers)
    rows = db.rows("SELECT carrier, RESERVOIR(id, 50) FROM flights GROUP BY carrier")
    assert (sizes.total(), len(rows), sizes["OO"]) == (336_776, 16, 32)
    for carrier, sample in rows:
        drawn = [carriers[i] for i in set(db.decode(sample))]
        assert drawn == [carrier] * min(50, sizes[carrier])
