"""RESERVOIR_PER, on SQLite."""

from collections import Counter
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.fairness import Biased, assert_fair, assert_uniform

EDGES = [None, 0, 0.0, -0.0, 1, 1.0, "1", b"1", "", b"", "a", "A", "a ", "a\0b", "a\0c", 0.5]
EDGES += [2**53, 2**53 + 1, float(2**53), 2**63 - 1, 2.0**63, -(2**63), -(2.0**63), float("inf")]
EDGES += [4602678819172646912, "x" * 40, "x" * 41, b"x" * 40]  # the first has the bits of 0.5
KEYS = st.sampled_from(EDGES) | st.integers(-50, 50) | st.text("ab", max_size=3)


@given(keys=st.lists(KEYS, min_size=1, max_size=150), k=st.sampled_from([0, 1, 2, 999]))
def test_the_groups_are_those_of_group_by(lite, keys, k):
    lite.load("t", "i, g", list(enumerate(keys)))
    drawn = lite.sample("SELECT RESERVOIR_PER(i, g, ?) FROM t", k)
    groups = [set(each) for each in lite.samples("SELECT json_group_array(i) FROM t GROUP BY g")]
    assert [len(group & set(drawn)) for group in groups] == [min(k, len(g)) for g in groups]
    assert len(drawn) == len(set(drawn))


def pairs_by_group(db, size, x="i"):
    db.numbers("t", "i", 3000 * size)
    groups = {}
    for i in db.sample(f"SELECT RESERVOIR_PER({x}, 'group ' || (i % 3000), 2) FROM t"):
        groups.setdefault(i % 3000, []).append(i // 3000)
    return list(groups.values())


def test_each_group_is_fair_and_independent(lite):
    pairs = pairs_by_group(lite, 4)
    assert_fair(pairs, range(4), 2)
    firsts = [pair[0] for pair in pairs]
    assert_uniform(zip(firsts[::2], firsts[1::2], strict=True), product(range(4), repeat=2))
    with pytest.raises(Biased):
        assert_fair(pairs_by_group(lite, 4, "nullif(i, i * (i % 7 = 0 AND i < 6000))"), range(4), 2)


@pytest.mark.slow
def test_long_groups_are_fair(lite):
    assert_uniform([x // 5 for pair in pairs_by_group(lite, 100) for x in pair], range(20))


def test_values_nulls_and_a_k_for_each_group(lite):
    rows = [('é"', 1, 5), (1.5, 1, 5), (None, 2, "bad"), (-(2**63), None, 1), (7, 3, 0)]
    lite.load("t", "x, g, k", rows)
    drawn = lite.sample("SELECT RESERVOIR_PER(x, g, k) FROM t")
    assert Counter(drawn) == Counter(['é"', 1.5, -(2**63)])
    assert lite.rows("SELECT RESERVOIR_PER(x, g, 1) FROM t WHERE g = 2 OR 0") == [(None,)]
    assert lite.value("SELECT RESERVOIR_PER(x, g, 1) FROM t WHERE 0") is None
    by_half = "SELECT RESERVOIR_PER(x, 0, 9) FILTER (WHERE k > 0) FROM t GROUP BY g IS 1"
    assert sorted(map(len, lite.samples(by_half))) == [1, 2]


def test_mistakes(lite):
    lite.numbers("t", "i", 500)
    for call, message in [
        ("i, i % 9, 2.5", "k must be a whole number"),
        ("i, i % 9, NULL", "k must be a whole number"),
        ("i, i % 9, 1 + (i = 499)", "k changed from 1 to 2 within a group"),
        ("iif(i = 499, x'00', printf('%099d', i)), printf('%099d', i % 9), 1", "x is a BLOB"),
    ]:
        assert f"RESERVOIR_PER: {message}" in lite.error(f"SELECT RESERVOIR_PER({call}) FROM t")
