"""Repeatable sampling: the values of the k distinct keys whose hashes are lowest.

The rank is a stored format in all but name. Changing it changes every user's sample.
"""

import heapq
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from xxhash import xxh64_intdigest

T = TypeVar("T")


def _bytes(key: int | str | bytes) -> bytes:
    if isinstance(key, int):
        return key.to_bytes(8, "little", signed=True)
    return key.encode() if isinstance(key, str) else key


class Keyed(Generic[T]):
    """Where rows share a key, the value that is least by `order` stands for it, so that the
    result does not depend on which row came first."""

    __slots__ = ("_hash_seed", "_heap", "_order", "_values", "k")

    def __init__(self, k: int, seed: int, order: Callable[[T], Any]) -> None:
        self.k = k
        self._hash_seed = xxh64_intdigest(_bytes(seed), 42)
        self._order = order
        self._values: dict[int, T] = {}
        self._heap: list[int] = []  # negated ranks: the highest is on top

    def rank(self, key: int | str | bytes) -> int:
        digest = xxh64_intdigest(_bytes(key), self._hash_seed)
        return digest - 2**64 if digest >= 2**63 else digest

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
