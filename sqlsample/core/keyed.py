"""Repeatable sampling: the values of the k distinct keys whose hashes are lowest.

The rank is a stored format in all but name. Changing it changes every user's sample.
"""

import heapq
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from xxhash import xxh64_intdigest

from sqlsample.core import arguments

T = TypeVar("T")


def _bytes(key: int | str | bytes) -> bytes:
    if isinstance(key, int):
        return key.to_bytes(8, "little", signed=True)
    return key.encode() if isinstance(key, str) else key


def _hash_seed(seed: int) -> int:
    return xxh64_intdigest(_bytes(seed), 42)


def _rank(key: int | str | bytes, hash_seed: int) -> int:
    digest = xxh64_intdigest(_bytes(key), hash_seed)
    return digest - 2**64 if digest >= 2**63 else digest


class RandomBy:
    """The scalar SQL function, which turns a rank into a number between 0 and 1."""

    name = "RANDOM_BY"
    parameters = ("key", "seed")
    description = "A random number between 0 and 1, which is the same for the same key and seed."
    example = "random_by(id, 42)"

    @classmethod
    def forms(cls) -> list[tuple[str, ...]]:
        return [("key",), cls.parameters]

    @classmethod
    def compute(cls, key: object, seed: object = 0) -> float | None:
        if key is None:
            return None
        hash_seed = _hash_seed(arguments.check_seed(cls.name, seed))
        rank = _rank(arguments.check_key(cls.name, key), hash_seed)
        return ((rank + 2**63) // 2**12 + 0.5) / 2**52


class Keyed(Generic[T]):
    """Where rows share a key, the value that is least by `order` stands for it, so that the
    result does not depend on which row came first."""

    __slots__ = ("_hash_seed", "_heap", "_order", "_values", "k")

    def __init__(self, k: int, seed: int, order: Callable[[T], Any]) -> None:
        self.k = k
        self._hash_seed = _hash_seed(seed)
        self._order = order
        self._values: dict[int, T] = {}
        self._heap: list[int] = []  # negated ranks: the highest is on top

    def rank(self, key: int | str | bytes) -> int:
        return _rank(key, self._hash_seed)

    def offer(self, key: int | str | bytes, row: int, read: Callable[[int], T]) -> None:
        rank = self.rank(key)
        if len(self._heap) < self.k or (self.k and rank <= -self._heap[0]):
            self._keep(rank, read(row))

    def merge(self, other: "Keyed[T]") -> None:
        for rank, value in other._values.items():
            self._keep(rank, value)

    def sample(self) -> list[T]:
        return [self._values[rank] for rank in sorted(self._values)]

    def _keep(self, rank: int, value: T) -> None:
        if rank in self._values:
            self._values[rank] = min(self._values[rank], value, key=self._order)
            return
        self._values[rank] = value
        heapq.heappush(self._heap, -rank)
        if len(self._heap) > self.k:
            del self._values[-heapq.heappop(self._heap)]
