"""Fair samples of Python iterables. None is a value like any other here."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, islice, repeat
from operator import length_hint
from random import Random
from typing import Generic, TypeVar

from sqlsample.core import arguments, randomness
from sqlsample.core.errors import ArgumentError, UnsupportedError
from sqlsample.core.uniform import Uniform

T = TypeVar("T")


def _drain(sampler: Uniform[T], items: Iterator[T], rng: Random) -> None:
    """Read to the end. `sampler.seen` is left at the last item that entered."""
    while True:
        for item in islice(items, min(sampler.due - sampler.seen - 1, sys.maxsize), None):
            sampler.enter(item, rng)
            break
        else:
            return


def _refuse_tables(function: str, iterable: object) -> None:
    """A data frame's items are its columns, or their names."""
    kind = type(iterable)
    if hasattr(kind, "columns") and (hasattr(kind, "shape") or hasattr(kind, "schema")):
        raise UnsupportedError(
            f"{function}: a {kind.__name__} would give its columns, not its rows; "
            "use sqlsample.rows(frame, k)"
        )


class Reservoir(Generic[T]):
    """A fair sample of k of the items seen so far, in O(k) memory.

    Every subset and every order is equally likely. It can be read at any point and fed more;
    samples read at different points overlap. It is not safe to feed from two threads at once.
    """

    def __init__(self, k: int, seed: int | None = None) -> None:
        self._sampler: Uniform[T] = Uniform(arguments.check_k("Reservoir", k))
        # The shared generator is not stored: each pickled copy would replay its state.
        self._own = None if seed is None else Random(seed)

    @property
    def seen(self) -> int:
        """How many items have been offered, those of merged reservoirs included."""
        return self._sampler.seen

    def add(self, x: T) -> None:
        sampler = self._sampler
        if sampler.seen + 1 < sampler.due:
            sampler.seen += 1
        else:
            sampler.enter(x, self._rng)

    def extend(self, xs: Iterable[T]) -> None:
        """Add every item. If `xs` raises, the items before that point stay counted."""
        before = self.seen
        tally = repeat(True, sys.maxsize)  # counts the skipped items without a Python loop
        try:
            _drain(self._sampler, compress(xs, tally), self._rng)
        finally:
            counted = before + sys.maxsize - length_hint(tally)
            self._sampler.seen = min(counted, self._sampler.due - 1)

    def merge(self, other: "Reservoir[T]") -> None:
        """Take in what `other` has seen, exactly as if it had been added here.

        `other` is not changed. It must have seen other items, with another seed or none.
        """
        if not isinstance(other, Reservoir):
            raise UnsupportedError(
                f"Reservoir.merge: other must be a Reservoir, got {type(other).__name__}; "
                "use extend() for items"
            )
        if other is self:
            raise ArgumentError("Reservoir.merge: other is this reservoir; merge disjoint parts")
        values = other._sampler.values
        arguments.check_part("Reservoir.merge", len(values), other.seen, self._sampler.k)
        self._sampler.merge(values, other.seen, self._rng)

    def sample(self) -> list[T]:
        """A new list of min(k, seen) items."""
        return list(self._sampler.values)

    def __repr__(self) -> str:
        return f"<Reservoir k={self._sampler.k} seen={self.seen}>"

    @property
    def _rng(self) -> Random:
        return self._own or randomness.shared


def sample(iterable: Iterable[T], k: int, seed: int | None = None) -> list[T]:
    """min(k, n) of the n items in random order: one pass over a stream, O(k) on a sequence."""
    k = arguments.check_k("sample", k)
    _refuse_tables("sample", iterable)
    rng = randomness.generator(seed)
    if isinstance(iterable, Sequence):
        return rng.sample(iterable, min(k, len(iterable)))
    sampler: Uniform[T] = Uniform(k)
    items = iter(iterable)
    if k:
        _drain(sampler, items, rng)
    return sampler.values


def sample_in_order(iterable: Iterable[T], k: int, n: int, seed: int | None = None) -> Iterator[T]:
    """Lazily yield min(k, n) of the first n items, in input order and O(1) memory.

    It stops reading at the last item chosen, and raises if the stream ends before that.
    """
    k, n = arguments.check_k("sample_in_order", k), arguments.check_n("sample_in_order", n)
    _refuse_tables("sample_in_order", iterable)
    return _select(iter(iterable), min(k, n), n, randomness.generator(seed))


def _select(items: Iterator[T], needed: int, n: int, rng: Random) -> Iterator[T]:
    """Selection sampling (Knuth's Algorithm S): take an item with chance needed/left."""
    left = n
    while needed:
        try:
            item = next(items)
        except StopIteration:
            raise ArgumentError(
                f"sample_in_order: n is {n} but the stream ended after {n - left} items; "
                "pass the true length, or use sample()"
            ) from None
        if rng.randrange(left) < needed:
            needed -= 1
            yield item
        left -= 1
