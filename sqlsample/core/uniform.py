"""Algorithm R (Vitter 1985), with exact skipping and exact merging.

Row t enters a full reservoir with probability k/t, and replaces a uniformly chosen value.
The values are in uniformly random order at all times, so any prefix is a fair sample too.
"""

import math
from collections.abc import Callable, Sequence
from random import Random
from typing import Generic, TypeVar

T = TypeVar("T")

NEVER = 2**63
#: Before row DENSE * k entries are so frequent that testing each row is cheaper than a jump.
DENSE = 4


def _below(n: int, rng: Random) -> int:
    """`rng.randrange(n)` for n > 0, without the cost of checking its arguments."""
    bits = n.bit_length()
    while True:
        if (drawn := rng.getrandbits(bits)) < n:
            return drawn


def next_entry(k: int, seen: int, rng: Random) -> int:
    """The number of the first row after `seen` that Algorithm R lets in.

    No row after the t-th enters with probability above p = k/(t+1). So jump a geometric
    distance with parameter p to a candidate u, and accept it with probability (t+1)/u. Row u
    then enters with probability p * (t+1)/u = k/u, independently of the others, as it must.
    Nothing is remembered between calls, so the same rule holds after a merge.
    """
    if k == 0:
        return NEVER
    t = seen
    while t < DENSE * k:
        t += 1
        if t <= k or _below(t, rng) < k:
            return t
    while True:
        first = t + 1
        t = first + int(math.log(1.0 - rng.random()) / math.log1p(-k / first))
        if _below(t, rng) < first:
            return t


def hypergeometric(total: int, marked: int, draws: int, rng: Random) -> int:
    """How many marked items turn up in `draws` draws from `total`, without replacement."""
    draws, marked = sorted((draws, marked))  # the law is symmetric: take the shorter loop
    hits = 0
    for drawn in range(draws):
        if rng.randrange(total - drawn) < marked - hits:
            hits += 1
    return hits


def with_replacement(values: Sequence[T], n: int, k: int, rng: Random) -> list[T]:
    """k independent draws from n rows, given a fair sample of min(k, n) in random order.

    Think of the rows as shuffled, with the sample in front. A draw takes a position below n. If
    that is among the rows drawn before, it is that row again. If not, it is any of the others
    with equal chances, as the next one in the sample is.
    """
    drawn, used = [], 0
    for _ in range(k):
        position = min(rng.randrange(n), used)
        if position == used:
            used += 1
        drawn.append(values[position])
    return drawn


class Uniform(Generic[T]):
    """A uniformly random ordered sample of min(k, seen) of the rows seen."""

    __slots__ = ("due", "k", "seen", "values")

    def __init__(self, k: int) -> None:
        self.k = k
        self.seen = 0
        self.due = 1 if k else NEVER  # the number of the next row to enter
        self.values: list[T] = []

    def enter(self, value: T, rng: Random) -> None:
        """Take row number `due`, having passed over those before it."""
        if len(self.values) < self.k:
            self._insert(value, rng)
        else:
            self.values[_below(self.k, rng)] = value
        self.seen = self.due
        self.due = next_entry(self.k, self.seen, rng)

    def feed(self, rows: Sequence[int], read: Callable[[int], T], rng: Random) -> None:
        """Take a batch of rows, reading only those that enter."""
        before = self.seen
        while self.due <= before + len(rows):
            self.enter(read(rows[self.due - before - 1]), rng)
        self.seen = before + len(rows)

    def merge(self, sample: Sequence[T], n: int, rng: Random) -> None:
        """Take in n other rows, given a fair sample of at least min(k, n), in any order.

        Of a fair sample of the union, a hypergeometric number come from the other rows, and
        those from each side are a fair sample of that side.
        """
        size = min(self.k, self.seen + n)
        theirs = hypergeometric(self.seen + n, n, size, rng)
        ours = size - theirs
        del self.values[ours:]  # what is left is a fair sample, as any prefix is
        for value in rng.sample(sample, theirs):
            self._insert(value, rng)
        self.seen += n
        self.due = next_entry(self.k, self.seen, rng)

    def _insert(self, value: T, rng: Random) -> None:
        """One step of the inside-out Fisher-Yates shuffle."""
        values = self.values
        values.append(value)
        slot = _below(len(values), rng)
        values[-1], values[slot] = values[slot], value
