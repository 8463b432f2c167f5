import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.fairness import Biased, assert_fair, assert_follows


def load(db, parts):
    if db.kind == "sqlite":
        parts = [(None if s is None else json.dumps(s), n) for s, n in parts]
    db.load("parts", "s BIGINT[], n BIGINT" if db.kind != "sqlite" else "s, n", parts)


def merge(db, parts, k, n="n", trials=5000):
    load(db, parts)
    db.numbers("trials", "trial", trials)
    return db.samples(f"SELECT RESERVOIR_MERGE(s, {n}, {k}) FROM trials, parts GROUP BY trial")


def test_sorted_and_overlong_parts_merge_fairly(db):
    assert_fair(merge(db, [([0], 1), ([1, 2, 3, 4], 4), ([5], 1)], 2), range(6), 2)
    assert_fair(merge(db, [([0, 1, 2], 3)], 3), range(3), 3)


@pytest.mark.parametrize("step", [1, -1])
def test_small_parts_keep_their_share(db, step):
    parts = [([0] * 10, 10), ([1] * 20, 10_000)][::step]
    drawn = [x for sample in merge(db, parts, 20) for x in sample]
    assert_follows(drawn, {0: 10, 1: 10_000})
    with pytest.raises(Biased):
        drawn = merge(db, parts, 20, n="CASE n WHEN 10 THEN n ELSE 20 END", trials=1500)
        assert_follows([x for sample in drawn for x in sample], {0: 10, 1: 10_000})


@pytest.mark.parametrize("unit", [2**32, 2**60])
def test_huge_counts(db, unit):
    samples = merge(db, [([0, 0], unit), ([1, 1], 3 * unit + 1)], 2)
    assert_follows(map(tuple, samples), {(0, 0): 1, (0, 1): 3, (1, 0): 3, (1, 1): 9})


def test_merges_merge_again(db):
    db.numbers("t", "x", 5)
    db.numbers("trials", "trial", 3000)
    samples = db.samples("""
        WITH days AS (
            SELECT trial, x, RESERVOIR(x, 2) AS s, count(x) AS n FROM trials, t GROUP BY trial, x),
        months AS (
            SELECT trial, RESERVOIR_MERGE(s, n, 2) AS s, sum(n) AS n
            FROM days GROUP BY trial, x < 4)
        SELECT RESERVOIR_MERGE(s, n, 2) FROM months GROUP BY trial""")
    assert_fair(samples, range(5), 2)


def test_empty_parts(db):
    assert merge(db, [(None, 0), ([], 0), (None, None)], 2, trials=1) == [None]
    assert merge(db, [(None, 0), ([7], 1), ([], 0)], 2, trials=1) == [[7]]
    assert merge(db, [([], 9)], 0, trials=1) == [[]]


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([([1], 5)], "sample has 1 values but needs 2 for n = 5 and k = 2; draw the parts with"),
        ([([1, 2], 1)], "sample has 2 values but n is 1; pass the count(x)"),
        ([([1], None)], "n must be a whole number, 0 or more, got NULL; pass the count(x)"),
        ([([], -1)], "n must be a whole number, 0 or more, got -1"),
        ([([1, None], 2)], "sample must be a list of values without NULLs, got"),
        ([([1, 2], 2**62)] * 2, "n adds up to more than 2^63 - 1"),
    ],
)
def test_a_part_that_would_bias_the_result_is_an_error(db, parts, message):
    load(db, parts)
    assert f"RESERVOIR_MERGE: {message}" in db.error("SELECT RESERVOIR_MERGE(s, n, 2) FROM parts")


def test_a_value_that_is_no_list(db):
    message = db.error("SELECT RESERVOIR_MERGE(5, 1, 1)")
    assert ("No function matches" if db.kind == "macro" else "sample must be a list") in message


def reference_parse(text):
    try:
        values = json.loads(text, parse_constant=lambda _: None)
    except ValueError:
        return None
    valid = type(values) is list and all(type(v) in (int, float, str) for v in values)
    return values if valid else None


PIECES = [*'[],"\\-+.eE019 \t\n\0ué{}/', "\\u00e9", "\\ud800", "\\n", "null", "NaN", "true", '"a"']
pieces = st.lists(st.sampled_from(PIECES), max_size=6).map("".join)
arrays = st.lists(st.integers() | st.floats() | st.text(), max_size=4).map(json.dumps)


@st.composite
def nearly_json(draw):
    text = draw(arrays)
    cut = draw(st.integers(0, len(text)))
    return text[:cut] + draw(pieces) + text[cut + draw(st.integers(0, 2)) :]


@settings(max_examples=1500)
@given(text=nearly_json() | pieces.map("[{}]".format) | pieces.map('["{}"]'.format) | arrays)
@pytest.mark.slow
def test_the_parser_agrees_with_json_loads(lite, text):
    values = reference_parse(text)
    query = "SELECT RESERVOIR_MERGE(?, ?, 100)"
    if values is None:
        assert "sample must be a list" in lite.error(query, text, 1)
    else:
        merged = lite.sample(query, text, len(values)) or []
        assert sorted(map(repr, merged)) == sorted(map(repr, values))
