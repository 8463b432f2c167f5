"""Sums and means of values with long tails are right, or else flagged."""

import random
import sqlite3
from collections import Counter

import pytest
from scipy.stats import binom

from sqlsample import planner
from sqlsample.planner._estimators import aggregates, outliers
from tests.fairness import ALPHA, Biased
from tests.planning import numbers, run

#: How to draw a value, and the greatest share of its intervals that may be flagged.
POPULATIONS = {
    "normal": (lambda rng: rng.gauss(100, 15), 0.05),
    "exponential": (lambda rng: rng.expovariate(1), 0.75),
    "log-normal, mild": (lambda rng: rng.lognormvariate(0, 0.4), 0.25),
    "log-normal": (lambda rng: rng.lognormvariate(0, 1), 0.95),
    "log-normal, capped": (
        lambda rng: rng.choice([1, 1, 101]) + min(rng.lognormvariate(1.8, 2), 3000),
        1,
    ),
    "Pareto 5": (lambda rng: rng.paretovariate(5), 0.7),
    "Pareto 1.5": (lambda rng: rng.paretovariate(1.5), 1),
    "spikes": (lambda rng: rng.gauss(10, 2) + 60 * (rng.random() < 0.01), 0.95),
    "rare spikes": (lambda rng: rng.gauss(10, 2) + 900 * (rng.random() < 0.001), 1),
}
SELECTS = [
    *(f"SELECT g % {n}, avg(v), sum(v) FROM t GROUP BY 1" for n in (1, 5, 20, 100)),
    "SELECT g % 20, avg(v * w), sum(v) / sum(w) FROM t GROUP BY 1",
    *(f"SELECT 0, avg(v), sum(v) FROM t WHERE g < {n} AND w < 3" for n in (2, 10, 60)),
]


def outcomes(population, samples):
    """How often an interval held (True), missed (False) or was flagged (None)."""
    rng, con, found = random.Random(1), sqlite3.connect(":memory:"), Counter()
    con.execute("CREATE TABLE t (g INTEGER, w INTEGER, v REAL)")
    rows = ((i % 100, rng.randint(1, 4), POPULATIONS[population][0](rng)) for i in range(60_000))
    con.executemany("INSERT INTO t VALUES (?, ?, ?)", rows)
    truths = [{key: values for key, *values in run(con, sql)} for sql in SELECTS]
    for _ in range(samples):
        planner.analyze(con, "t", 8000)
        for sql, true in zip(SELECTS, truths, strict=True):
            for key, *cells in planner.estimate(con, sql):
                for each, value in zip(cells, true[key], strict=True):
                    found[each.low <= value <= each.high if each.reliable else None] += 1
    con.close()
    return found


def check(found):
    if binom.cdf(found[True], found[True] + found[False], 0.93) < ALPHA:
        raise Biased(found)


@pytest.mark.thorough
@pytest.mark.parametrize("population", POPULATIONS)
def test_unflagged_intervals_hold(population):
    found = outcomes(population, 8)
    check(found)
    assert found[None] <= POPULATIONS[population][1] * found.total()


@pytest.mark.thorough
def test_without_cochrans_rule_they_do_not(monkeypatch):
    for module in (aggregates, outliers):
        monkeypatch.setattr(module, "is_too_skewed", lambda *_: False)
    with pytest.raises(Biased):
        check(outcomes("spikes", 4))


def test_a_computed_value_is_trusted_only_if_its_extremes_are_known_and_near(con):
    """One row ends late, though at a time at which others end too."""
    late = "CASE WHEN x = 7 THEN 20000000 ELSE x * 1000 + x % 50 END AS ended"
    columns = f"x * 1000 AS began, {late}, 1 + x % 9 AS n, x % 40 AS v, CAST(x % 9 AS TEXT) AS s"
    numbers(con, 20_000, columns=columns)
    planner.analyze(con, "t", 2000)
    for source, value, is_reliable in [
        ("t", "v * n - 3", True),
        ("t", "v * 1.0 / n", True),
        ("t", "CASE WHEN s = '1' THEN abs(v - 9) ELSE coalesce(n, 0) END", True),
        ("t", "sqrt(v) + began % 7", True),
        ("(SELECT v * 2 AS twice FROM t) AS d", "twice", True),
        ("t", "ended - began", False),
        ("(SELECT ended - began AS took FROM t) AS d", "took", False),
        ("t", "n * 1.0 / nullif(v, 0)", False),
        ("t", "CAST(s AS INTEGER)", False),
        ("t", "CASE WHEN began = 7000 THEN 9000000 ELSE n END", False),
    ]:
        [(found,)] = planner.estimate(con, f"SELECT avg({value}) FROM {source}")
        assert found.reliable == is_reliable, (value, found)


def test_a_ratio_of_columns_that_go_together_but_for_a_rare_row(con):
    paid = "CASE WHEN x = 777 THEN 0 ELSE round((10 + x % 990) * 0.9713, 2) END AS paid"
    numbers(con, 20_000, columns=f"10.0 + x % 990 AS billed, {paid}, x % 37 AS other")
    planner.analyze(con, "t", 2000)
    ratios = "SELECT sum(paid) / sum(billed), sum(other) / sum(billed) FROM t"
    assert [each.reliable for each in planner.estimate(con, ratios)[0]] == [False, True]


def test_a_filter_that_leaves_the_outliers_out_lifts_the_flag(con):
    numbers(con, 20_000, columns="CASE WHEN x = 7 THEN 9000000 ELSE x % 40 END AS v")
    planner.analyze(con, "t", 2000)
    for where, is_reliable in {"v > 1": False, "v < 50": True, "v < 50 OR v > 0": False}.items():
        assert (
            planner.estimate(con, f"SELECT avg(v) FROM t WHERE {where}")[0][0].reliable
            == is_reliable
        )


def test_a_group_of_small_values_beside_large_ones(con):
    amount = "CASE WHEN x = 5 THEN 9000 WHEN x % 5 = 0 THEN 1 + x % 7 ELSE 5000 + x % 5000 END"
    numbers(con, 50_000, columns=f"x % 5 = 0 AS is_retail, {amount} AS v")
    planner.analyze(con, "t", 2000)
    found = planner.estimate(con, "SELECT is_retail, avg(v) FROM t GROUP BY 1 ORDER BY 1")
    assert [mean.reliable for _, mean in found] == [True, False]
