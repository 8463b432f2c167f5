import pytest

from sqlsample.core import probing
from tests.fairness import Biased, assert_fair


def draws(positions, wanted, k, trials):
    def matching(tried):
        return sorted(set(tried) & set(wanted))

    results = [probing.probe(positions, k, matching) for _ in range(trials)]
    return [result for result in results if result is not None]


@pytest.mark.parametrize("positions", [range(-3, 9), range(-3, 700)])
def test_every_ordered_choice_is_equally_likely(positions):
    wanted = [-3, 0, 1, positions[-1]]
    assert_fair(draws(positions, wanted, 2, 600), wanted, 2)


def test_probing_in_order_is_rejected(monkeypatch):
    monkeypatch.setattr(probing, "_shuffled", iter)
    with pytest.raises(Biased):
        assert_fair(draws(range(-3, 500), [-3, 0, 1, 499], 2, 600), [-3, 0, 1, 499], 2)


def test_edges():
    assert draws(range(0), [], 3, 1) == draws(range(9), [1], 0, 1) == [[]]
    assert draws(range(5, 6), [5], 3, 1) == [[5]]
    assert draws(range(-(2**63), 2**63), [0], 1, 1) == []  # it gives up
