"""The intervals, against SciPy and against populations whose truth is known."""

import math
import random
from collections import Counter

import numpy as np
import pytest
from scipy.stats import binom, hypergeom

from sqlsample.planner import _intervals
from sqlsample.planner._intervals import Design, Powers, hides_outliers
from tests.fairness import ALPHA, Biased


@pytest.mark.parametrize(
    ("n", "total"), [(5, 9), (100, 1000), (30_000, 31_000), (30_000, 336_776), (999, 10**8)]
)
@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.999, 1 - 1e-9])
def test_count_bounds_are_the_exact_ones_or_barely_wider(n, total, confidence):
    level = (1 - confidence) / 2
    for x in {1, 2, 55, 70, 140, n // 100 + 1, n // 10 + 1, n // 2, n - 150, n - 1, n}:
        if not 0 < x <= n:
            continue
        value, low, high, _ = Design(n, total, confidence).count(x)
        slack = 0 if min(x, n - x) < 50 else 1 + math.ceil((high - low) / 30)
        assert x <= low <= value <= high <= total - (n - x)
        assert hypergeom.sf(x - 1, total, low - 1, n) <= level
        assert level < hypergeom.sf(x - 1, total, low + slack, n)
        assert level < hypergeom.cdf(x, total, high - slack, n)
        assert high == total or hypergeom.cdf(x, total, high + 1, n) <= level


def test_no_match_still_allows_some():
    assert Design(999, 1000, 0.95).count(0)[1:3] == (0, 1)
    assert Design(30_000, 10**12, 0.95).count(0).high == pytest.approx(3.6887e12 / 30_000, 1e-3)


POPULATIONS = {
    "uniform": lambda rng: rng.random(),
    "exponential": lambda rng: rng.expovariate(1),
    "lognormal": lambda rng: rng.lognormvariate(0, 1),
    "wild lognormal": lambda rng: rng.lognormvariate(0, 2.5),
    "pareto": lambda rng: rng.paretovariate(1.3),
    "negative": lambda rng: -rng.lognormvariate(0, 1.2),
    "rare spikes": lambda rng: 1e6 if rng.random() < 2e-4 else rng.random(),
    "mostly zero": lambda rng: float(rng.random() < 0.03),
}


def check_coverage(name, n=2000, trials=300):
    """Returns the share of intervals that were not flagged."""
    rng = random.Random(name)
    population = [POPULATIONS[name](rng) for _ in range(40_000)]
    design, ends = Design(n, len(population), 0.95), (min(population), max(population))
    total, outcomes = sum(population), Counter()
    for _ in range(trials):
        sample = rng.sample(population, n)
        hidden = hides_outliers(sample, *ends)
        powers = Powers(n, *(float((np.array(sample) ** i).sum()) for i in (1, 2, 3)))
        answers = {
            "sum": design.sum(powers),
            "mean": design.normal(powers.first / n, powers, 1 / n),
        }
        for kind, truth in {"sum": total, "mean": total / len(population)}.items():
            if answers[kind].reliable and not hidden:
                outcomes[kind, answers[kind].low <= truth <= answers[kind].high] += 1
    for kind in ("sum", "mean"):
        held, missed = outcomes[kind, True], outcomes[kind, False]
        if binom.cdf(held, held + missed, 0.95) < ALPHA:
            raise Biased(f"{held} held and {missed} missed")
    return outcomes.total() / (2 * trials)


@pytest.mark.parametrize("name", POPULATIONS)
@pytest.mark.slow
def test_sums_and_means_keep_their_coverage_or_are_flagged(name):
    share = check_coverage(name)
    assert share > 0.9 or name not in ("uniform", "exponential")


def test_intervals_that_are_never_flagged_are_rejected(monkeypatch):
    monkeypatch.setattr(_intervals, "MOST_SKEW", 9)
    monkeypatch.setitem(globals(), "hides_outliers", lambda *_: False)
    with pytest.raises(Biased):
        check_coverage("rare spikes")


@pytest.mark.parametrize(
    "value_of",
    [lambda i: i, lambda i: i % 7, lambda i: i // 2, lambda i: i if i < 30 else -1, int.bit_length],
)
def test_distinct_bounds_hold_on_any_data(value_of):
    population, rng = list(map(value_of, range(20_000))), random.Random(1)
    truth, held = len(set(population)), 0
    for _ in range(200):
        seen = list(Counter(rng.sample(population, 500)).values())
        value, low, high, _ = Design(500, 20_000, 0.95).distinct(len(seen), seen.count(1), 500, 1)
        assert low <= value <= high
        held += low <= truth <= high
    assert held >= 190
