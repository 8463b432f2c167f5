"""Chi-square tests. Each raises a false alarm about once in a hundred million runs."""

from collections import Counter
from itertools import permutations

from scipy.stats import chi2, chi2_contingency

ALPHA = 1e-8


class Biased(AssertionError):
    pass


def _judge(p_value, counts):
    if not p_value > ALPHA:
        raise Biased(f"p = {p_value:.3g} for {counts}")


def assert_follows(outcomes, law):
    """`law` gives each possible outcome's relative chance."""
    counts = Counter(outcomes)
    if impossible := counts.keys() - law.keys():
        raise Biased(f"impossible outcomes: {impossible}")
    scale = counts.total() / sum(law.values())
    expected = {outcome: float(chance * scale) for outcome, chance in law.items()}
    assert min(expected.values()) >= 20, "too few draws for a chi-square test"
    statistic = sum((counts[outcome] - e) ** 2 / e for outcome, e in expected.items())
    _judge(chi2.sf(statistic, len(law) - 1), counts)


def assert_uniform(outcomes, possible):
    assert_follows(outcomes, dict.fromkeys(possible, 1))


def assert_alike(outcomes, baseline):
    ours, theirs = Counter(outcomes), Counter(baseline)
    cells = list(ours.keys() | theirs.keys())
    _judge(chi2_contingency([[side[c] for c in cells] for side in (ours, theirs)]).pvalue, ours)


def assert_fair(samples, population, k):
    """Every ordered sample, every subset, and every first value is equally likely."""
    samples = [tuple(sample) for sample in samples]
    orders = list(permutations(population, min(k, len(population))))
    assert_uniform(samples, orders)
    assert_uniform([sample[0] for sample in samples], population)
    if k < len(population):
        assert_uniform(map(frozenset, samples), map(frozenset, orders))


def successive_draws(weights, k):
    """The exact chance of each ordered outcome of k weighted draws from {value: weight}."""
    law = {}
    for order in permutations([value for value in weights if weights[value]], k):
        chance, left = 1.0, dict(weights)
        for value in order:
            chance *= left[value] / sum(left.values())
            del left[value]
        law[order] = chance
    return law
