import pickle
from itertools import combinations, count

import pytest

import sqlsample
from sqlsample import Reservoir, sample, sample_in_order
from sqlsample.core import uniform
from tests.fairness import Biased, assert_fair, assert_uniform


def filled(k, items, seed=None):
    reservoir = Reservoir(k, seed)
    reservoir.extend(items)
    return reservoir


def by_adding(n, k):
    reservoir = Reservoir(k)
    for x in range(n):
        reservoir.add(x)
        reservoir.sample().sort()  # reading must not disturb it
    return reservoir.sample()


def by_merging(n, k):
    """Rows follow the merge, and the merge follows jumps."""
    reservoir = filled(k, range(n // 5))
    reservoir.merge(filled(k + 1, range(n // 5, n // 2 + 1)))
    reservoir.extend(range(n // 2 + 1, n))
    assert reservoir.seen == n
    return reservoir.sample()


WAYS = [
    by_adding,
    by_merging,
    lambda n, k: filled(k, range(n)).sample(),
    lambda n, k: sample(iter(range(n)), k),
    lambda n, k: sample(range(n), k),
]


@pytest.mark.parametrize("way", WAYS)
def test_every_way_is_fair(way):
    for n, k in [(5, 1), (5, 2), (4, 3), (3, 5)]:
        assert_fair([way(n, k) for _ in range(3000)], range(n), k)
    assert_uniform([x for _ in range(4000) for x in way(60, 2)], range(60))


def test_an_unshuffled_sample_is_rejected(monkeypatch):
    monkeypatch.setattr(uniform.Uniform, "_insert", lambda self, x, _: self.values.append(x))
    with pytest.raises(Biased):
        assert_fair([by_adding(5, 2) for _ in range(3000)], range(5), 2)


def test_none_is_a_value():
    assert sample(iter([None] * 9), 3) == filled(3, [None] * 9).sample() == [None] * 3
    assert list(sample_in_order([None] * 9, 3, 9)) == [None] * 3


def test_edges():
    assert sample(iter([]), 3) == sample([], 3) == sample(count(), 0) == []
    empty = filled(0, range(7))
    assert (empty.sample(), empty.seen) == ([], 7)
    assert len(set(sample(range(10**12), 5))) == 5


def test_a_seed_repeats():
    assert sample(iter(range(999)), 9, seed=1) == sample(iter(range(999)), 9, seed=1)
    assert sample(range(999), 9, seed=1) != sample(range(999), 9, seed=2)
    assert filled(9, range(999), 0).sample() == filled(9, range(999), 0).sample()


def test_a_seed_gives_what_it_gave_in_the_first_release():
    merged = filled(4, range(999), seed=1)
    merged.merge(filled(4, range(999, 3000), seed=2))
    assert merged.sample() == [561, 768, 868, 530]
    assert sample(iter(range(10**5)), 4, seed=1) == [60252, 95252, 13086, 27536]


def test_a_pickle_from_the_first_release_loads():
    reservoir = pickle.loads(
        b"\x80\x04\x95\xa2\x00\x00\x00\x00\x00\x00\x00\x8c\x16sqlsample.c"
        b"ore.streams\x94\x8c\tReservoir\x94"
        b"\x93\x94)\x81\x94}\x94(\x8c\x08_sampler\x94\x8c\x16sql"
        b"sample.core.uniform\x94\x8c\x07Un"
        b"iform\x94\x93\x94)\x81\x94N}\x94(\x8c\x03due\x94M\x12\x04"
        b"\x8c\x01k\x94K\x03\x8c\x04seen\x94M\xe8\x03\x8c\x06values"
        b"\x94]\x94(M\x8a\x01Mn\x03M\n\x03eu\x86\x94b\x8c\x04_own"
        b"\x94Nub."
    )
    assert (reservoir.seen, reservoir.sample()) == (1000, [394, 878, 778])
    reservoir.extend(range(1000, 1041))
    assert reservoir.sample() == [394, 878, 778]
    reservoir.add("due")
    assert "due" in reservoir.sample()


def test_pickled_copies_draw_independently():
    copies = [pickle.loads(pickle.dumps(Reservoir(9))) for _ in range(2)]
    for copy in copies:
        copy.extend(range(999))
    assert copies[0].sample() != copies[1].sample()


def test_a_stream_that_fails_keeps_its_count():
    def stream():
        yield from range(1000)
        raise OSError

    reservoir = Reservoir(2)
    with pytest.raises(OSError):
        reservoir.extend(stream())
    assert reservoir.seen == 1000


def test_merging_leaves_the_other_whole_and_refuses_bias():
    big, small = filled(5, range(100)), filled(2, range(100))
    before = big.sample()
    small.merge(big)
    assert (big.sample(), big.seen, small.seen) == (before, 100, 200)
    with pytest.raises(sqlsample.Error, match="sample has 2 values but needs 5"):
        big.merge(small)
    with pytest.raises(ValueError, match="other is this reservoir"):
        big.merge(big)
    with pytest.raises(TypeError, match="other must be a Reservoir, got list"):
        big.merge([1])


@pytest.mark.parametrize("k", [-1, 2.5, "3", None, True, 10**9 + 1, float("nan")])
def test_a_bad_k(k):
    for call in (Reservoir, lambda k: sample([], k), lambda k: sample_in_order([], k, 0)):
        with pytest.raises(ValueError, match="k must be a whole number from 0 to 1000000000"):
            call(k)


def test_selection_is_fair_and_in_order():
    samples = [tuple(sample_in_order(range(6), 3, 6)) for _ in range(4000)]
    assert_uniform(samples, combinations(range(6), 3))
    assert list(sample_in_order("abc", 9, 3)) == ["a", "b", "c"]


def test_selection_reads_no_further_than_it_must():
    source = count()
    chosen = sample_in_order(source, 2, 1000)
    assert next(source) == 0
    assert list(chosen)[-1] + 1 == next(source)


def test_selection_notices_a_short_stream():
    with pytest.raises(ValueError, match="n is 10 but the stream ended after 4 items"):
        list(sample_in_order(range(4), 8, 10))
