import pytest

from tests.fairness import Biased, assert_follows, successive_draws


def draw(db, weights, k, weight="w", trials=6000):
    db.load("t", "x INTEGER, w DOUBLE", list(enumerate(weights)))
    db.numbers("trials", "trial", trials)
    query = f"SELECT RESERVOIR_WEIGHTED(x, {weight}, {k}) FROM trials, t GROUP BY trial"
    return [tuple(sample) for sample in db.samples(query)]


def law(weights, k):
    return successive_draws(dict(enumerate(weights)), k)


@pytest.mark.parametrize(
    ("weights", "k"),
    [([1, 2, 7], 1), ([1, 0, 2, 3, 4], 2), ([3, 1, 2], 3), ([1, 3] * 20, 1), ([4, 3] * 5, 2)],
)
def test_ordered_outcomes_follow_successive_draws(db, weights, k):
    assert_follows(draw(db, weights, k), law(weights, k))


@pytest.mark.parametrize("wrong", ["w + 1", "w * w", "1"])
def test_distorted_weights_are_rejected(lite, wrong):
    with pytest.raises(Biased):
        assert_follows(draw(lite, [1, 2, 3, 4], 2, wrong), law([1, 2, 3, 4], 2))


@pytest.mark.parametrize("scale", [5e-324, 1e-300, 1e300, 2.5e307])
def test_the_scale_of_the_weights_does_not_matter(db, scale):
    weights = [1, 2, 7, 1, 2, 7]
    assert_follows(draw(db, [w * scale for w in weights], 1), law(weights, 1))


def test_extreme_weights_together(db):
    samples = draw(db, [1e-300, 1e300, 3e-300, 1, 0], 3)
    assert_follows(samples, {(1, 3, 0): 1, (1, 3, 2): 3})


def test_inclusion_is_not_proportional_to_weight(db):
    samples = [frozenset(sample) for sample in draw(db, [100, 1, 1], 2)]
    assert sum(0 in sample for sample in samples) > 0.99 * len(samples)
    assert_follows([s for s in samples if 0 in s], {frozenset({0, 1}): 1, frozenset({0, 2}): 1})


@pytest.mark.parametrize(
    "kind", ["FLOAT", "INTEGER", "BIGINT", "DECIMAL(9, 3)", "HUGEINT", "UINT8"]
)
@pytest.mark.slow
def test_every_numeric_type_over_one_long_scan(any_duck, kind):
    any_duck.rows(
        f"CREATE TABLE t AS SELECT i % 4 AS x, (i % 4)::{kind} AS w FROM range(8000) r(i)"
    )
    query = "SELECT RESERVOIR_WEIGHTED(x, w, 5) FROM t"
    drawn = [x for _ in range(60) for x in any_duck.sample(query)]
    assert_follows(drawn, {1: 1, 2: 2, 3: 3})


def test_threads_merge_exactly(any_duck):
    any_duck.rows("SET threads = 8")
    parts = " UNION ALL ".join(
        f"SELECT * FROM range(8000) a(trial), range({span}) b(x)" for span in ("1, 2", "2, 6")
    )
    samples = any_duck.samples(f"SELECT RESERVOIR_WEIGHTED(x, x, 2) FROM ({parts}) GROUP BY trial")
    assert_follows(map(tuple, samples), law(range(6), 2))


def test_nulls_and_zeros(db):
    db.load("t", "x INTEGER, w DOUBLE", [(1, 0), (2, None), (None, 5), (4, 1)])
    assert db.sample("SELECT RESERVOIR_WEIGHTED(x, w, 9) FROM t") == [4]
    assert db.sample("SELECT RESERVOIR_WEIGHTED(x, w, 0) FROM t") == []
    assert db.sample("SELECT RESERVOIR_WEIGHTED(x, w, 9) FROM t WHERE x = 1") == []
    assert db.sample("SELECT RESERVOIR_WEIGHTED(x, w, 9) FROM t WHERE x = 2") is None


@pytest.mark.parametrize("k", [0, 1])
@pytest.mark.parametrize("bad", [-0.5, float("inf"), float("nan")])
def test_a_bad_weight_is_an_error_wherever_it_stands(db, bad, k):
    if db.kind == "sqlite" and bad != bad:
        bad = "nan"  # SQLite has no NaN
    db.numbers("t", "x", 3000)
    query = f"SELECT RESERVOIR_WEIGHTED(x, CASE WHEN x = 2999 THEN ? ELSE 1 END, {k}) FROM t"
    message = db.error(query, bad)
    assert "RESERVOIR_WEIGHTED: weight must be a finite number, 0 or more, got " in message
    assert str(bad) in message


def test_text_is_no_weight(db):
    assert "weight must be a finite number" in db.error("SELECT RESERVOIR_WEIGHTED(1, '2', 1)")
