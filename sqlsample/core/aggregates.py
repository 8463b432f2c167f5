"""The SQL aggregates, declared once for every engine.

An engine makes one instance per group at the group's first row, and hands it rows by number
with functions that read them. Rows with a NULL value, weight or key never get here.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self, TypeVar

from sqlsample.core import arguments
from sqlsample.core.errors import ArgumentError
from sqlsample.core.keyed import Keyed
from sqlsample.core.randomness import shared
from sqlsample.core.uniform import Uniform, with_replacement
from sqlsample.core.weighted import Weighted

T = TypeVar("T")
Reader = Callable[[int], Any]


class Aggregate(ABC):
    name: ClassVar[str]
    #: Always in this order: the value, any extra argument, and the settings, k and then the seed.
    parameters: ClassVar[tuple[str, ...]]
    #: For duckdb_functions().
    description: ClassVar[str]
    example: ClassVar[str]
    #: Whether each row has a weight, key or n.
    has_extra: ClassVar[bool] = False
    returns_list: ClassVar[bool] = True
    #: Whether a row is a sample and its count. A NULL count is then an error.
    merges: ClassVar[bool] = False

    def __init__(self, order: Callable[[Any], Any], k: object = 1, seed: object = 0) -> None:
        """`order` gives the sort key of a value as the engine holds it."""
        self.k = arguments.check_k(self.name, k)
        self.seed = arguments.check_seed(self.name, seed)
        self._start(order)

    @classmethod
    def split(cls, given: Sequence[T]) -> tuple[T, Sequence[T], Sequence[T]]:
        """A call's value, its extra argument if it has one, and the settings of its group."""
        if cls.has_extra:
            value, extra, *settings = given
            return value, [extra], settings
        value, *settings = given
        return value, [], settings

    @classmethod
    def forms(cls) -> list[tuple[str, ...]]:
        """The parameter lists that a call may have."""
        return [cls.parameters]

    def confirm(self, k: object = 1, seed: object = 0) -> None:
        """Check a later row's settings against the group's."""
        if k == self.k and seed == self.seed:
            return
        if (k := arguments.check_k(self.name, k)) != self.k:
            change = f"k changed from {self.k} to {k}"
        else:
            change = f"seed changed from {self.seed} to {arguments.check_seed(self.name, seed)}"
        raise ArgumentError(f"{self.name}: {change} within a group; use one value for each group")

    @abstractmethod
    def _start(self, order: Callable[[Any], Any]) -> None: ...

    @abstractmethod
    def update(self, rows: Sequence[int], value: Reader, extra: Reader) -> None:
        """Take rows. `extra` reads the weight, key or n."""

    @abstractmethod
    def combine(self, other: Self) -> None:
        """Take the rows of another partial state, which stays as it is."""

    @abstractmethod
    def result(self) -> list[Any] | None: ...


class UniformAggregate(Aggregate):
    name = "RESERVOIR"
    parameters: ClassVar[tuple[str, ...]] = ("x", "k")
    description = "A list of k random values of x. Every subset and every order is equally likely."
    example = "reservoir(x, 5)"

    def _start(self, order: Callable[[Any], Any]) -> None:
        self.sampler: Uniform[Any] = Uniform(self.k)

    def update(self, rows: Sequence[int], value: Reader, extra: Reader) -> None:
        self.sampler.feed(rows, value, shared)

    def combine(self, other: Self) -> None:
        self._merge(other.sampler.values, other.sampler.seen)

    def result(self) -> list[Any] | None:
        return self.sampler.values if self.sampler.seen else None

    def _merge(self, sample: Sequence[Any], n: int) -> None:
        if self.sampler.seen + n not in arguments.INT64:
            remedy = arguments.RULES["n"].remedy
            raise ArgumentError(f"{self.name}: n adds up to more than 2^63 - 1 at {n}; {remedy}")
        self.sampler.merge(sample, n, shared)


class OneAggregate(UniformAggregate):
    name = "RESERVOIR_ONE"
    parameters = ("x",)
    description = "One random value of x. Each row has the same chance."
    example = "reservoir_one(x)"
    returns_list = False


class ChoicesAggregate(UniformAggregate):
    name = "RESERVOIR_CHOICES"
    description = "A list of k random values of x, drawn with replacement."
    example = "reservoir_choices(x, 5)"

    def result(self) -> list[Any] | None:
        sampler = self.sampler
        if not sampler.seen:
            return None
        return with_replacement(sampler.values, sampler.seen, self.k, shared)


class MergeAggregate(UniformAggregate):
    name = "RESERVOIR_MERGE"
    parameters = ("sample", "n", "k")
    description = (
        "A list of k random values of a union, from the sample and the count of each part."
    )
    example = "reservoir_merge(sample, n, 5)"
    has_extra = True
    merges = True

    def update(self, rows: Sequence[int], value: Reader, extra: Reader) -> None:
        for row in rows:
            sample, n = value(row), arguments.check_n(self.name, extra(row))
            arguments.check_part(self.name, len(sample), n, self.k)
            self._merge(sample, n)


class WeightedAggregate(Aggregate):
    name = "RESERVOIR_WEIGHTED"
    parameters = ("x", "weight", "k")
    description = "A list of k values of x, each drawn in proportion to weight from the rows left."
    example = "reservoir_weighted(x, weight, 5)"
    has_extra = True

    def _start(self, order: Callable[[Any], Any]) -> None:
        self.sampler: Weighted[Any] = Weighted(self.k)

    def update(self, rows: Sequence[int], value: Reader, extra: Reader) -> None:
        for row in rows:
            self.sampler.offer(arguments.check_weight(self.name, extra(row)), row, value, shared)

    def combine(self, other: Self) -> None:
        self.sampler.merge(other.sampler, shared)

    def result(self) -> list[Any]:
        return self.sampler.sample()


class KeyedAggregate(Aggregate):
    name = "RESERVOIR_BY"
    parameters = ("x", "key", "k", "seed")
    description = "A list of the x of k random keys, which is the same for the same keys and seed."
    example = "reservoir_by(x, id, 5, 42)"
    has_extra = True

    @classmethod
    def forms(cls) -> list[tuple[str, ...]]:
        return [("x", "key", "k"), cls.parameters]

    def _start(self, order: Callable[[Any], Any]) -> None:
        self.sampler: Keyed[Any] = Keyed(self.k, self.seed, order)

    def update(self, rows: Sequence[int], value: Reader, extra: Reader) -> None:
        for row in rows:
            self.sampler.offer(arguments.check_key(self.name, extra(row)), row, value)

    def combine(self, other: Self) -> None:
        self.sampler.merge(other.sampler)

    def result(self) -> list[Any]:
        return self.sampler.sample()


#: Those that do nothing with a row but `Uniform.feed`, so an engine may count rows for them.
ONLY_COUNTING = (UniformAggregate, OneAggregate, ChoicesAggregate)

AGGREGATES: tuple[type[Aggregate], ...] = (
    UniformAggregate,
    OneAggregate,
    WeightedAggregate,
    KeyedAggregate,
    MergeAggregate,
    ChoicesAggregate,
)
