"""RESERVOIR against exact theory and against ORDER BY random(), and the same checks against
samplers that are wrong on purpose."""

import math
from collections import Counter
from functools import cache
from itertools import product

import pytest
from scipy.stats import hypergeom

from sqlsample.core import uniform
from sqlsample.engines.sqlite import python_backend
from tests.databases import Database, native_only, python_only
from tests.fairness import Biased, assert_alike, assert_fair, assert_follows, assert_uniform


def draw(db, n, k, trials):
    db.numbers("t", "x", n)
    db.numbers("trials", "trial", trials)
    return db.samples(f"SELECT RESERVOIR(x, {k}) FROM trials, t GROUP BY trial")


@cache
def baseline(engine, n, k, trials):
    db = Database("sqlite" if engine == "sqlite" else "macro")
    db.numbers("t", "x", n)
    query = f"SELECT x FROM t ORDER BY random() LIMIT {k}"
    return [tuple(x for (x,) in db.rows(query)) for _ in range(trials)]


def check_small(db, n, k):
    samples = draw(db, n, k, 6000)
    assert_fair(samples, range(n), k)
    assert_alike(map(tuple, samples), baseline("sqlite" if db.kind == "sqlite" else "", n, k, 800))


def check_long(db, k):
    """Far past the row at which the samplers begin to jump."""
    samples = draw(db, 90, k, 7000)
    drawn = [x for sample in samples for x in sample]
    assert_uniform(drawn, range(90))
    assert_follows(map(int.bit_length, drawn), Counter(map(int.bit_length, range(90))))
    assert_uniform([sample[-1] // 10 for sample in samples], range(9))
    others = baseline("sqlite" if db.kind == "sqlite" else "", 90, k, 800)
    assert_alike([min(s) // 30 for s in samples], [min(s) // 30 for s in others])


@pytest.mark.parametrize(("n", "k"), [(5, 1), (5, 2), (4, 3), (3, 3), (3, 7)])
@pytest.mark.slow
def test_every_subset_and_order_is_equally_likely(db, n, k):
    check_small(db, n, k)


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.slow
def test_every_row_of_a_long_input_is_equally_likely(db, k):
    check_long(db, k)


@pytest.mark.slow
def test_statements_draw_independently(db):
    db.numbers("t", "x", 3)
    draws = [db.sample("SELECT RESERVOIR(x, 1) FROM t")[0] for _ in range(500)]
    assert_uniform(zip(draws[::2], draws[1::2], strict=True), product(range(3), repeat=2))


def test_groups_draw_independently(db):
    db.numbers("t", "x", 3)
    db.numbers("trials", "trial", 6000)
    drawn = db.samples("SELECT RESERVOIR(x, 1) FROM trials, t GROUP BY trial ORDER BY trial")
    pairs = zip(drawn[::2], drawn[1::2], strict=True)
    assert_uniform([(a, b) for [a], [b] in pairs], product(range(3), repeat=2))


def test_one_value_is_fair(db):
    db.numbers("t", "x", 50)
    db.numbers("trials", "trial", 5000)
    rows = db.rows("SELECT RESERVOIR_ONE(nullif(x, 7)) FROM trials, t GROUP BY trial")
    assert_uniform([x for (x,) in rows], set(range(50)) - {7})


@pytest.mark.parametrize("value", ["x", "CASE WHEN x % 3 > 0 THEN x END"])
@pytest.mark.slow
def test_jumps_across_batches_and_threads_are_fair(any_duck, value):
    any_duck.rows("SET threads = 8")
    any_duck.numbers("t", "x", 300_000 if value == "x" else 30_000)
    n = any_duck.value("SELECT count(*) FROM t")
    drawn = [
        x for _ in range(100) for x in any_duck.sample(f"SELECT RESERVOIR({value}, 30) FROM t")
    ]
    assert_uniform([x * 20 // n for x in drawn], range(20))


def split_between_threads(db, sizes, k, trials):
    """Each branch of a UNION ALL fills partial states of its own, which DuckDB then combines."""
    db.rows("SET threads = 8")
    starts = [sum(sizes[:i]) for i in range(len(sizes))]
    parts = " UNION ALL ".join(
        f"SELECT * FROM range({trials}) a(trial), range({start}, {start + size}) b(x)"
        for start, size in zip(starts, sizes, strict=True)
    )
    return db.samples(f"SELECT RESERVOIR(x, {k}) FROM ({parts}) GROUP BY trial")


def check_split(db):
    assert_fair(split_between_threads(db, [1, 3, 2], 2, 6000), range(6), 2)


def check_unequal_split(db):
    samples = split_between_threads(db, [4, 196], 5, 3000)
    from_small = [min(1, sum(x < 4 for x in sample)) for sample in samples]
    none = hypergeom.pmf(0, 200, 4, 5)
    assert_follows(from_small, {0: none, 1: 1 - none})
    assert_uniform([sample[0] // 4 for sample in samples], range(50))


def check_row_groups(db):
    """Every trial has rows in each of the table's row groups, which threads share out."""
    db.rows("SET threads = 8")
    db.rows("CREATE TABLE t AS SELECT i % 90000 AS trial, i // 90000 AS x FROM range(450000) r(i)")
    assert_fair(db.samples("SELECT RESERVOIR(x, 2) FROM t GROUP BY trial"), range(5), 2)


@pytest.mark.parametrize("check", [check_split, check_unequal_split, check_row_groups])
@pytest.mark.slow
def test_partial_states_merge_exactly(any_duck, check):
    check(any_duck)


def check_long_split(db):
    """Partial states that have begun to jump, and short ones that join them."""
    samples = split_between_threads(db, [70, 2, 60, 1, 17], 2, 3000)
    for place in (0, 1):
        assert_uniform([sample[place] // 2 for sample in samples], range(75))


def check_interleaved(db):
    """Each batch has a few rows of many groups."""
    db.rows("CREATE TABLE t AS SELECT i % 3000 AS trial, i // 3000 AS x FROM range(300000) r(i)")
    samples = db.samples("SELECT RESERVOIR(x, 2) FROM t GROUP BY trial")
    assert_uniform([x for sample in samples for x in sample], range(100))


#: The native backend keeps a sample in words, in cells or on the heap, by its type and its k.
STATE_FORMS = {
    "words": "system.main.reservoir(x::INTEGER, k)",
    "cells": "system.main.reservoir(lpad(x::VARCHAR, 20, '0'), k)::BIGINT[]",
    "heap": "system.main.reservoir(x, k + x * 0)",
}


@native_only
@pytest.mark.parametrize("form", STATE_FORMS)
@pytest.mark.parametrize(
    "check",
    [
        lambda db: check_small(db, 4, 3),
        lambda db: check_long(db, 3),
        check_split,
        check_unequal_split,
        check_long_split,
        check_interleaved,
    ],
)
def test_every_form_of_state_is_fair(duck, form, check):
    duck.rows(f"CREATE TEMP MACRO reservoir(x, k) AS {STATE_FORMS[form]}")
    check(duck)


def check_merge(db):
    db.numbers("t", "x", 6)
    db.numbers("trials", "trial", 4000)
    samples = db.samples("""SELECT RESERVOIR_MERGE(s, n, 2) FROM (
        SELECT trial, RESERVOIR(x, 2) AS s, count(x) AS n FROM trials, t GROUP BY trial, x < 3
    ) GROUP BY trial""")
    assert_fair(samples, range(6), 2)


def test_merging_three_rows_with_three_gives_all_pairs(udf):
    check_merge(udf)


# Samplers that are wrong on purpose, run through the real engines.


def off_by_one(k, seen, rng):
    """Row t enters with chance k/(t-1)."""
    t = seen + 1
    while t > k and rng.randrange(t - 1) >= k:
        t += 1
    return t


def ignores_counts(total, marked, draws, rng):
    """Pools the two samples and draws from the pool."""
    theirs, ours = min(marked, draws), min(total - marked, draws)
    return sum(i < theirs for i in rng.sample(range(theirs + ours), draws))


@pytest.fixture
def in_python(lite):
    python_backend.create(lite.con, print)
    return lite


@pytest.mark.parametrize(
    "check",
    [
        lambda db: check_small(db, 5, 2),
        lambda db: check_small(db, 4, 3),
        lambda db: check_long(db, 1),
    ],
)
@pytest.mark.slow
def test_an_off_by_one_sampler_is_rejected(in_python, monkeypatch, check):
    monkeypatch.setattr(uniform, "next_entry", off_by_one)
    with pytest.raises(Biased):
        check(in_python)


@pytest.mark.slow
def test_jumps_without_thinning_are_rejected(in_python, monkeypatch):
    def jump(k, seen, rng):
        return seen + 1 + (seen >= k and int(rng.expovariate(-math.log1p(-k / (seen + 1)))))

    monkeypatch.setattr(uniform, "next_entry", jump)
    with pytest.raises(Biased):
        check_long(in_python, 1)


@pytest.mark.slow
def test_a_merge_that_ignores_counts_is_rejected(in_python, monkeypatch):
    monkeypatch.setattr(uniform, "hypergeometric", ignores_counts)
    with pytest.raises(Biased):
        check_merge(in_python)


@python_only
def test_an_off_by_one_sampler_of_interleaved_groups_is_rejected(duck, monkeypatch):
    monkeypatch.setattr(
        uniform,
        "next_entry",
        lambda k, seen, rng: off_by_one(k, seen + 1, rng) if seen >= k else seen + 1,
    )
    with pytest.raises(Biased):
        check_interleaved(duck)


@python_only
@pytest.mark.parametrize(
    "check", [check_split, check_unequal_split, check_long_split, check_row_groups]
)
def test_threads_that_ignore_counts_are_rejected(duck, monkeypatch, check):
    """This also shows that those inputs really are split."""
    monkeypatch.setattr(uniform, "hypergeometric", ignores_counts)
    with pytest.raises(Biased):
        check(duck)


def test_the_baseline_comparison_rejects_a_sorted_sample():
    fair = baseline("sqlite", 5, 2, 800)
    with pytest.raises(Biased):
        assert_alike([tuple(sorted(sample)) for sample in fair], fair)
