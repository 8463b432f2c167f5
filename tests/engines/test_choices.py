from itertools import product

import pytest

from sqlsample.core import aggregates
from sqlsample.engines.sqlite import python_backend
from tests.fairness import Biased, assert_uniform


def outcomes(db, n, k, value="x"):
    db.numbers("t", "x", n)
    db.numbers("trials", "trial", 3000)
    return list(
        map(
            tuple,
            db.samples(f"SELECT RESERVOIR_CHOICES({value}, {k}) FROM trials, t GROUP BY trial"),
        )
    )


def check(db, n, k):
    assert_uniform(outcomes(db, n, k), product(range(n), repeat=k))


@pytest.mark.parametrize(("n", "k"), [(4, 1), (9, 2), (4, 3), (2, 5)])
def test_every_ordered_outcome_is_equally_likely(db, n, k):
    check(db, n, k)


def test_a_long_input_repeats_as_often_as_it_should(db):
    drawn = outcomes(db, 50, 2)
    assert_uniform([(b - a) % 50 for a, b in drawn], range(50))
    assert_uniform([a for a, _ in drawn], range(50))


@pytest.mark.parametrize(
    "call",
    ["RESERVOIR_CHOICES(x, 2)", "RESERVOIR_CHOICES(x, 2 + 0 * x)", "RESERVOIR_CHOICES([x, x], 2)"],
)
def test_across_threads(any_duck, call):
    any_duck.rows("SET threads = 8")
    parts = [
        f"FROM range(4000) a(trial), range({low}, {high}) b(x)"
        for low, high in [(0, 1), (1, 5), (5, 7)]
    ]
    samples = any_duck.samples(f"SELECT {call} FROM ({' UNION ALL '.join(parts)}) GROUP BY trial")
    if "[" in call:
        samples = [[x for x, _ in sample] for sample in samples]
    assert_uniform(map(tuple, samples), product(range(7), repeat=2))


def test_choosing_from_the_sample_alone_is_rejected(lite, monkeypatch):
    monkeypatch.setattr(
        aggregates, "with_replacement", lambda values, _, k, rng: rng.choices(values, k=k)
    )
    python_backend.create(lite.con, print)
    with pytest.raises(Biased):
        check(lite, 9, 2)


def test_nulls_and_k_are_as_in_reservoir(db):
    db.numbers("t", "x", 2)
    assert db.sample("SELECT RESERVOIR_CHOICES(nullif(x, 0), 300) FROM t") == [1] * 300
    assert (
        db.sample("SELECT RESERVOIR_CHOICES('a rather long text', 3)") == ["a rather long text"] * 3
    )
    assert db.sample("SELECT RESERVOIR_CHOICES(x, 0) FROM t") == []
    assert db.value("SELECT RESERVOIR_CHOICES(x, 3) FROM t WHERE x < 0") is None
    assert "RESERVOIR_CHOICES: k must be a whole" in db.error("SELECT RESERVOIR_CHOICES(1, -1)")
