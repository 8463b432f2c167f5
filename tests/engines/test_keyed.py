"""RESERVOIR_BY must give these very lists for ever."""

import random
import uuid

import pytest
import xxhash
from hypothesis import given
from hypothesis import strategies as st

from sqlsample.core.keyed import Keyed
from tests.fairness import Biased, assert_fair


def rank(key, seed):
    def as_bytes(value):
        if isinstance(value, int):
            return value.to_bytes(8, "little", signed=True)
        return value if isinstance(value, bytes) else str(value).encode()

    digest = xxhash.xxh64(as_bytes(key), xxhash.xxh64(as_bytes(seed), 42).intdigest()).digest()
    return int.from_bytes(digest, signed=True)


def lowest(keys, k, seed=0):
    return sorted(set(keys), key=lambda key: rank(key, seed))[:k]


def test_the_check_values(db):
    assert rank(123, 7) == Keyed(1, 7, id).rank(123) == -5501790610576006562
    db.numbers("t", "x", 1000)
    assert db.sample("SELECT RESERVOIR_BY(x, x, 3, 7) FROM t") == [717, 173, 677]
    assert db.sample("SELECT RESERVOIR_BY(x, x, 3) FROM t") == [552, 50, 355]


@pytest.mark.parametrize("seed", [0, -1, 2**63 - 1, -(2**63)])
def test_the_hash_at_every_key_length(db, seed):
    keys = [random.Random(size).randbytes(size) for size in range(101)]
    db.load("t", "x INTEGER, b BLOB", list(enumerate(keys)))
    drawn = db.sample("SELECT RESERVOIR_BY(x, b, 200, ?) FROM t", seed)
    assert [keys[x] for x in drawn] == lowest(keys, 200, seed)


@given(
    keys=st.lists(st.text(), min_size=1) | st.lists(st.integers(-(2**63), 2**63 - 1), min_size=1),
    k=st.integers(0, 12),
)
def test_any_keys(db, keys, k):
    db.load("t", f"x {'TEXT' if isinstance(keys[0], str) else 'BIGINT'}", [(x,) for x in keys])
    assert db.sample("SELECT RESERVOIR_BY(x, x, ?, 5) FROM t", k) == lowest(keys, k, 5)


@pytest.mark.parametrize("threads", [1, 8])
def test_threads_and_row_order_do_not_matter(any_duck, threads):
    any_duck.rows(f"SET threads = {threads}")
    any_duck.rows(
        "CREATE TABLE t AS SELECT i % 50000 AS x FROM range(260000) r(i) ORDER BY random()"
    )
    assert any_duck.sample("SELECT RESERVOIR_BY(x, x, 100) FROM t") == lowest(range(50000), 100)
    groups = any_duck.samples("SELECT RESERVOIR_BY(x, x, 9) FROM t GROUP BY x % 3 ORDER BY x % 3")
    assert groups == [lowest(range(g, 50000, 3), 9) for g in range(3)]


def test_a_smaller_sample_is_a_prefix_and_new_rows_only_push_in(db):
    db.numbers("t", "x", 2000)
    query = "SELECT RESERVOIR_BY(x, x, ?) FROM (SELECT x FROM t WHERE x < ? ORDER BY random())"
    before = db.sample(query, 20, 1000)
    assert db.sample(query, 10, 1000) == before[:10]
    kept = [x for x in db.sample(query, 20, 2000) if x < 1000]
    assert 0 < len(kept) < 20
    assert kept == before[: len(kept)]


def test_over_many_seeds_it_is_fair(db):
    db.numbers("t", "x", 5)
    db.numbers("seeds", "s", 4000)
    query = "SELECT RESERVOIR_BY(x, x, 2, {}) FROM seeds, t GROUP BY s"
    assert_fair(db.samples(query.format("s")), range(5), 2)
    with pytest.raises(Biased):
        assert_fair(db.samples(query.format("s % 50")), range(5), 2)


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("BIGINT", [-300, -2, 1, 256]),
        ("DOUBLE", [-9.5, -1, 0.25, 3]),
        ("TEXT", ["", "B", "a", "é"]),
    ],
)
def test_the_least_value_stands_for_a_shared_key(db, kind, values):
    for least in range(3):
        for rows in (values[least:], values[least:][::-1]):
            db.load("t", f"x {kind}", [(x,) for x in rows * 5])
            assert db.sample("SELECT RESERVOIR_BY(x, 'key', 2) FROM t") == [values[least]]


def test_mixed_values_with_a_shared_key(lite):
    ordered = [-1.5, 0, -0.0, 0.0, 2**53, 2.0**53, 2**53 + 1, 2**63 - 1, 2.0**63, "1"]
    for least, value in enumerate(ordered):
        for rows in (ordered[least:], ordered[least:][::-1]):
            lite.load("t", "x", [(x,) for x in rows])
            assert repr(lite.sample("SELECT RESERVOIR_BY(x, 1, 1) FROM t")) == repr([value])


def test_nested_values_with_a_shared_key(any_duck):
    ordered = ["(NULL, [2])", "('a', NULL)", "('a', [])", "('a', [NULL])", "('a', [1])"]
    ordered += ["('a', [1, 0])", "('a', [2])", "('ab', [0])"]
    for least in range(len(ordered)):
        values = [f"({v}::STRUCT(a TEXT, b INT[]))" for v in ordered[least:]]
        for rows in (values, values[::-1]):
            query = f"SELECT RESERVOIR_BY(x, 1, 1) FROM (VALUES {', '.join(rows)}) t(x)"
            assert any_duck.sample(query) == [any_duck.value(f"SELECT {values[0]}")]


@pytest.mark.parametrize(
    "kind", ["INT1", "INT2", "INT4", "HUGEINT", "UINT8", "UBIGINT", "UHUGEINT"]
)
def test_integers_of_any_width_agree(any_duck, kind):
    keys = range(100) if kind.startswith("U") else range(-100, 100)
    query = f"SELECT RESERVOIR_BY(i, i::{kind}, 9) FROM range({keys.start}, 100) r(i)"
    assert any_duck.sample(query) == lowest(keys, 9)


def test_a_uuid_is_its_text(any_duck):
    keys = [uuid.UUID(bytes=random.Random(i).randbytes(16)) for i in range(50)]
    any_duck.load("t", "u UUID", [(key,) for key in keys])
    assert any_duck.sample("SELECT RESERVOIR_BY(u, u, 50) FROM t") == lowest(keys, 50)


def test_null_keys_and_values_are_skipped(db):
    db.load("t", "x INTEGER, y INTEGER", [(1, None), (None, 2), (3, 3)])
    assert db.sample("SELECT RESERVOIR_BY(x, y, 5) FROM t") == [3]
    assert db.sample("SELECT RESERVOIR_BY(x, y, 5) FROM t WHERE x = 1") is None


@pytest.mark.parametrize("key", ["1.5", "CAST(2 AS DOUBLE)", "9223372036854775808"])
def test_other_keys_need_a_cast(db, key):
    message = db.error(f"SELECT RESERVOIR_BY(1, {key}, 1)")
    assert "RESERVOIR_BY: key must be a 64-bit integer, text, a BLOB or a UUID, got" in message
    assert "use CAST(key AS TEXT)" in message


def test_the_seed_is_checked(db):
    db.numbers("t", "x", 3000)
    assert "seed must be a 64-bit integer, got NULL" in db.error(
        "SELECT RESERVOIR_BY(1, 1, 1, NULL)"
    )
    message = db.error("SELECT RESERVOIR_BY(x, x, 1, CASE WHEN x < 2999 THEN 0 ELSE 4 END) FROM t")
    assert "RESERVOIR_BY: seed changed from 0 to 4 within a group" in message
