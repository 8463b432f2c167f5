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


def test_check_values(udf):
    query = "SELECT RANDOM_BY(123, 7), RANDOM_BY(123, 7.0), RANDOM_BY(123) = RANDOM_BY(123, 0)"
    assert udf.rows(query) == [(0.20174733337265727, 0.20174733337265727, True)]


@given(key=INT64 | st.text() | st.binary(), seed=INT64)
def test_it_follows_its_definition_to_the_last_bit(udf, key, seed):
    assert udf.value("SELECT RANDOM_BY(?, ?)", key, seed) == by_definition(key, seed)


@pytest.mark.parametrize("key", ["x - 50", "CAST(x AS INTEGER)", "nullif(x % 7, 0)", "'k' || x"])
@pytest.mark.parametrize("seed", ["7", "x % 3"])
def test_whole_columns(udf, key, seed):
    udf.numbers("t", "x", 3000)
    rows = udf.rows(f"SELECT {key}, {seed}, RANDOM_BY({key}, {seed}) FROM t WHERE x % 5 > 0")
    assert [row[2] for row in rows] == [
        None if key is None else by_definition(key, seed) for key, seed, _ in rows
    ]


def test_duckdbs_own_kinds_of_key(duck):
    for kind in ("TINYINT", "SMALLINT", "UINTEGER", "UBIGINT", "HUGEINT"):
        assert duck.value(f"SELECT RANDOM_BY(123::{kind}, 7::{kind})") == by_definition(123, 7)
    key = uuid.UUID(int=7**45)
    assert duck.value("SELECT RANDOM_BY(?)", key) == by_definition(str(key))


def test_it_orders_as_reservoir_by_does(udf):
    udf.numbers("t", "x", 2000)
    ordered = [x for (x,) in udf.rows("SELECT x FROM t ORDER BY RANDOM_BY(x, 5)")]
    assert ordered == udf.sample("SELECT RESERVOIR_BY(x, x, 2000, 5) FROM t")


def test_it_is_uniform_over_keys_and_over_seeds(udf):
    udf.numbers("t", "x", 5000)
    for call in ("RANDOM_BY(x)", "RANDOM_BY(1, x)"):
        assert_uniform([int(u * 20) for (u,) in udf.rows(f"SELECT {call} FROM t")], range(20))
    with pytest.raises(Biased):
        assert_uniform([int(u**1.3 * 20) for (u,) in udf.rows(f"SELECT {call} FROM t")], range(20))


def test_null_and_bad_arguments(udf):
    assert udf.rows("SELECT RANDOM_BY(NULL), RANDOM_BY(NULL, NULL)") == [(None, None)]
    assert "RANDOM_BY: key must be a 64-bit integer, text" in udf.error("SELECT RANDOM_BY(1.5)")
    for seed in ("NULL", "2.5", "'a'"):
        assert "RANDOM_BY: seed must be a 64-bit" in udf.error(f"SELECT RANDOM_BY(1, {seed})")


def test_sqlite_can_index_it(lite):
    lite.numbers("t", "x", 1000)
    lite.rows("CREATE INDEX shuffle ON t (RANDOM_BY(x, 7))")
    query = "SELECT x FROM t ORDER BY RANDOM_BY(x, 7) LIMIT 3"
    assert "INDEX shuffle" in lite.rows(f"EXPLAIN QUERY PLAN {query}")[0][-1]
    assert lite.rows(query) == [(717,), (173,), (677,)]


@pytest.mark.parametrize("any_duck", ["macro"], indirect=True)
def test_the_macros_refuse_it(any_duck):
    for call in ("RANDOM_BY(i)", "RANDOM_BY(i, 7)"):
        message = any_duck.error(f"SELECT i FROM range(3) r(i) ORDER BY {call}")
        assert "RANDOM_BY is not available on the macro backend" in message
