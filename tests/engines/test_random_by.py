import re
import uuid

import pytest
from hypothesis import given
from hypothesis import strategies as st
from xxhash import xxh64_intdigest

from tests.fairness import Biased, assert_uniform

INT64 = st.integers(-(2**63), 2**63 - 1)


def by_definition(key, seed=0):
    if isinstance(key, int):
        key = key.to_bytes(8, "little", signed=True)
    hash_seed = xxh64_intdigest(seed.to_bytes(8, "little", signed=True), 42)
    digest = xxh64_intdigest(key.encode() if isinstance(key, str) else key, hash_seed)
    return ((digest ^ 2**63) // 2**12 + 0.5) / 2**52


def test_check_values(db):
    query = "SELECT RANDOM_BY(123, 7), RANDOM_BY(123, 7.0), RANDOM_BY(123) = RANDOM_BY(123, 0)"
    assert db.rows(query) == [(0.20174733337265727, 0.20174733337265727, True)]


@given(key=INT64 | st.text() | st.binary(), seed=INT64)
def test_it_follows_its_definition_to_the_last_bit(db, key, seed):
    assert db.value("SELECT RANDOM_BY(?, ?)", key, seed) == by_definition(key, seed)


@pytest.mark.parametrize("key", ["x - 50", "CAST(x AS INTEGER)", "nullif(x % 7, 0)", "'k' || x"])
@pytest.mark.parametrize("seed", ["7", "x % 3"])
def test_whole_columns(db, key, seed):
    db.numbers("t", "x", 3000)
    rows = db.rows(f"SELECT {key}, {seed}, RANDOM_BY({key}, {seed}) FROM t WHERE x % 5 > 0")
    assert [row[2] for row in rows] == [
        None if key is None else by_definition(key, seed) for key, seed, _ in rows
    ]


def test_duckdbs_own_kinds_of_key(any_duck):
    for kind in ("TINYINT", "SMALLINT", "UINTEGER", "UBIGINT", "HUGEINT"):
        assert any_duck.value(f"SELECT RANDOM_BY(123::{kind}, 7::{kind})") == by_definition(123, 7)
    key = uuid.UUID(int=7**45)
    assert any_duck.value("SELECT RANDOM_BY(?)", key) == by_definition(str(key))


def test_it_orders_as_reservoir_by_does(db):
    db.numbers("t", "x", 2000)
    ordered = [x for (x,) in db.rows("SELECT x FROM t ORDER BY RANDOM_BY(x, 5)")]
    assert ordered == db.sample("SELECT RESERVOIR_BY(x, x, 2000, 5) FROM t")


def test_it_is_uniform_over_keys_and_over_seeds(db):
    db.numbers("t", "x", 5000)
    for call in ("RANDOM_BY(x)", "RANDOM_BY(1, x)"):
        assert_uniform([int(u * 20) for (u,) in db.rows(f"SELECT {call} FROM t")], range(20))
    with pytest.raises(Biased):
        assert_uniform([int(u**1.3 * 20) for (u,) in db.rows(f"SELECT {call} FROM t")], range(20))


def test_null_and_bad_arguments(db):
    assert db.rows("SELECT RANDOM_BY(NULL), RANDOM_BY(NULL, NULL)") == [(None, None)]
    assert "RANDOM_BY: key must be a 64-bit integer, text" in db.error("SELECT RANDOM_BY(1.5)")
    for seed in ("NULL", "2.5", "'a'"):
        assert "RANDOM_BY: seed must be a 64-bit" in db.error(f"SELECT RANDOM_BY(1, {seed})")


def test_sqlite_can_index_it(lite):
    lite.numbers("t", "x", 1000)
    lite.rows("CREATE INDEX shuffle ON t (RANDOM_BY(x, 7))")
    query = "SELECT x FROM t ORDER BY RANDOM_BY(x, 7) LIMIT 3"
    assert "INDEX shuffle" in lite.rows(f"EXPLAIN QUERY PLAN {query}")[0][-1]
    assert lite.rows(query) == [(717,), (173,), (677,)]


def test_duckdb_refuses_to_index_it(any_duck):
    """It could not evaluate the function while it updates the index."""
    any_duck.numbers("t", "x", 10)
    for key in ("x", "x::TEXT"):
        message = any_duck.error(f"CREATE INDEX shuffle ON t (RANDOM_BY({key}, 7), x)")
        assert "Index keys cannot contain" in message
    any_duck.rows("INSERT INTO t VALUES (10); DELETE FROM t WHERE x < 5")
    assert any_duck.value("SELECT count(*) FROM t") == 6


def test_the_advice_for_a_whole_float_leads_to_the_integers_rank(db):
    """JavaScript binds 123 as a float."""
    advice = re.search(r"CAST\(key AS \w+\)", db.error("SELECT RANDOM_BY(?, 7)", 123.0))[0]
    query = f"SELECT RANDOM_BY({advice.replace('key', '?')}, 7)"
    assert db.value(query, 123.0) == by_definition(123, 7)


def test_long_keys(db):
    for size in (31, 32, 33, 63, 64, 95, 1000, 100_003):
        key = ("é€😀abc" * size)[:size]
        assert db.value("SELECT RANDOM_BY(?, 7)", key) == by_definition(key, 7)


@pytest.mark.parametrize("type_", ["TEXT", "HUGEINT"])
def test_two_seeds_for_one_key(db, type_):
    db.load("t", f"k {type_}", [("7",), ("8",)])
    found = db.rows("SELECT k, RANDOM_BY(k, 1), RANDOM_BY(k, 2) FROM t")
    assert found == [(k, by_definition(k, 1), by_definition(k, 2)) for k, *_ in found] != []
