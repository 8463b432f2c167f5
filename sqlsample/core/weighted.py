"""Weighted sampling without replacement (Efraimidis and Spirakis 2006, with exponential jumps).

A row of weight w arrives at time E/w, where E is a standard exponential. The first k arrivals,
in order, are k successive draws in proportion to weight. Times are kept as logarithms, so that
every finite weight works.
"""

import heapq
import math
from collections.abc import Callable
from random import Random
from typing import Generic, TypeVar

T = TypeVar("T")


def _open_unit(rng: Random) -> float:
    return (rng.getrandbits(52) + 0.5) / 2**52


class Weighted(Generic[T]):
    __slots__ = ("_budget", "_heap", "_root", "_serial", "k")

    def __init__(self, k: int) -> None:
        self.k = k
        self._heap: list[tuple[float, int, T]] = []  # -log(time): the latest arrival is on top
        self._serial = 0  # settles ties, so that values are never compared
        self._root = math.inf  # the square root of the time to beat, which itself may overflow
        self._budget = 0.0

    def offer(self, weight: float, row: int, read: Callable[[int], T], rng: Random) -> None:
        """A row beats time T if E < w*T. One exponential budget, spent on the w*T of each row
        in turn, runs out at the first row that does, because an exponential has no memory."""
        if weight == 0 or self.k == 0:
            return
        hazard = weight * self._root * self._root
        if hazard < self._budget:
            self._budget -= hazard
            return
        exponential = -math.log1p(_open_unit(rng) * math.expm1(-hazard))  # given E < hazard
        self._keep(math.log(exponential) - math.log(weight), read(row))
        self._budget = -math.log(_open_unit(rng))

    def merge(self, other: "Weighted[T]", rng: Random) -> None:
        for negated, _, value in other._heap:
            self._keep(-negated, value)
        self._budget = -math.log(_open_unit(rng))

    def sample(self) -> list[T]:
        return [value for _, _, value in sorted(self._heap, reverse=True)]

    def _keep(self, log_time: float, value: T) -> None:
        self._serial += 1
        push = heapq.heappush if len(self._heap) < self.k else heapq.heappushpop
        push(self._heap, (-log_time, self._serial, value))
        if len(self._heap) == self.k:
            self._root = math.exp(-self._heap[0][0] / 2)
