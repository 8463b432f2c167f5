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

    Every subset and every order is equally likely. It can be read at any point, fed more, merged
    and pickled; samples read at different points overlap. Do not feed it from two threads at once.

    Args:
        k: How many items to keep.
        seed: Gives the same sample for the same items. By default each one draws afresh.

    Raises:
        ArgumentError: k is no whole number from 0 to 1,000,000,000.

    Example:
        >>> from sqlsample import Reservoir
        >>> reservoir = Reservoir(3)
        >>> reservoir.extend(range(1000))
        >>> reservoir.seen, len(reservoir.sample())
        (1000, 3)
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
        """Offer one item.

        Args:
            x: Any value. None is one like any other.

        Example:
            >>> from sqlsample import Reservoir
            >>> reservoir = Reservoir(3)
            >>> reservoir.add("Ada")
            >>> reservoir.sample()
            ['Ada']
        """
        sampler = self._sampler
        if sampler.seen + 1 < sampler.due:
            sampler.seen += 1
        else:
            sampler.enter(x, self._rng)

    def extend(self, xs: Iterable[T]) -> None:
        """Offer many items, far more quickly than `add` would.

        Args:
            xs: The items. If it raises, those before that point stay counted.

        Raises:
            UnsupportedError: It is a data frame, whose items are its columns.

        Example:
            >>> from sqlsample import Reservoir
            >>> reservoir = Reservoir(3)
            >>> reservoir.extend("sample")
            >>> reservoir.seen
            6
        """
        _refuse_tables("Reservoir.extend", xs)
        before = self.seen
        tally = repeat(True, sys.maxsize)  # counts the skipped items without a Python loop
        try:
            _drain(self._sampler, compress(xs, tally), self._rng)
        finally:
            counted = before + sys.maxsize - length_hint(tally)
            self._sampler.seen = min(counted, self._sampler.due - 1)

    def merge(self, other: "Reservoir[T]") -> None:
        """Take in what another reservoir has seen, exactly as if it had been added here.

        Args:
            other: It is not changed. It must have seen other items, with another seed or none.

        Raises:
            ArgumentError: It is this reservoir, or holds too few items to fill this one.
            UnsupportedError: It is no Reservoir.

        Example:
            >>> from sqlsample import Reservoir
            >>> monday, tuesday = Reservoir(3), Reservoir(3)
            >>> monday.extend(range(1000))
            >>> tuesday.add(1000)
            >>> monday.merge(tuesday)
            >>> monday.seen
            1001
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
        """Read the sample as it is now.

        Returns:
            A new list of min(k, seen) items, in random order.

        Example:
            >>> from sqlsample import Reservoir
            >>> reservoir = Reservoir(5)
            >>> reservoir.extend("abc")
            >>> sorted(reservoir.sample())
            ['a', 'b', 'c']
        """
        return list(self._sampler.values)

    def __repr__(self) -> str:
        return f"<Reservoir k={self._sampler.k} seen={self.seen}>"

    @property
    def _rng(self) -> Random:
        return self._own or randomness.shared


def sample(iterable: Iterable[T], k: int, seed: int | None = None) -> list[T]:
    """Draw k random items: in one pass over a stream, or in O(k) time from a sequence.

    Of a Django queryset it would load every row: use `sqlsample.django.draw` for that.

    Args:
        iterable: The n items. Its length need not be known.
        k: How many to draw.
        seed: Gives the same sample for the same items. By default each call draws afresh.

    Returns:
        min(k, n) of the items. Every subset and every order is equally likely.

    Raises:
        ArgumentError: k is no whole number from 0 to 1,000,000,000.
        UnsupportedError: It is a data frame; use `rows` for that.

    Example:
        >>> import sqlsample
        >>> len(sqlsample.sample((line for line in "abcdef"), 2))
        2
    """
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
    """Lazily draw k random items in their own order, in O(1) memory.

    Args:
        iterable: The items. It is read only as far as the last one chosen.
        k: How many to draw.
        n: How many items there are, or how many of the first to draw from.
        seed: Gives the same sample for the same n. By default each call draws afresh.

    Returns:
        An iterator of min(k, n) items. Every subset is equally likely.

    Raises:
        ArgumentError: k or n is no whole number in range, or the items end before the last
            one chosen.
        UnsupportedError: It is a data frame; use `rows` for that.

    Example:
        >>> import sqlsample
        >>> drawn = list(sqlsample.sample_in_order(range(100), 5, n=100))
        >>> len(drawn), drawn == sorted(drawn)
        (5, True)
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
