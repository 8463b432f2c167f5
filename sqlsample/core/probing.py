"""A sample without a scan, by trying random positions.

The positions are tried in a uniformly random order, so those that hold a matching row are a fair
sample of all that do, and so are any k of them. Stopping and giving up depend only on how many
matched, never on which, so they add no bias.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import TypeVar

from sqlsample.core.randomness import shared

T = TypeVar("T")

MOST_AT_ONCE = 10_000  # positions in one statement
MOST_PROBES = 200_000
ROWS_PER_PROBE = 100  # a probe costs about as much as scanning this many rows
FEW_PROBES = 600  # always affordable, and the most that are made without a hit


def _shuffled(positions: range) -> Iterator[int]:
    """Each is equally likely among those that have not come yet."""
    start, span = positions.start, positions.stop - positions.start
    bits, random_bits = (span - 1).bit_length(), shared.getrandbits
    given: set[int] = set()
    while len(given) < span // 2:  # until then a random one is most often new
        offset = random_bits(bits)
        if offset < span and offset not in given:
            given.add(offset)
            yield start + offset
    rest = [start + offset for offset in range(span) if offset not in given]
    shared.shuffle(rest)
    yield from rest


def _limits(positions: range, k: int, rows: int | None) -> tuple[int, float, float]:
    """How many positions there are, how many for each row, and how many are worth trying."""
    span = positions.stop - positions.start  # len() fails beyond 2^63
    rows = span if rows is None else max(1, min(rows, span))
    spread = span / rows if span else 1
    return span, spread, max(min(rows // ROWS_PER_PROBE, MOST_PROBES), 4 * k * spread + FEW_PROBES)


def probe(
    positions: range,
    k: int,
    matching: Callable[[list[int]], Sequence[int]],
    rows: int | None = None,
) -> list[int] | None:
    """k positions that match, or all that do, in random order. None if a scan would be cheaper.

    `matching` picks those of some positions that hold a wanted row. `rows` is about how many rows
    the table has, if that is known to be less than the number of positions.
    """
    span, spread, budget = _limits(positions, k, rows)
    order, tried = _shuffled(positions), 0
    wanted = int((k + k // 16 + 4) * spread)
    hits: list[int] = []
    while len(hits) < k and tried < span:
        if tried:
            needed = min((k - len(hits)) * tried // max(len(hits), 1), span - tried)
            if tried + needed > budget or (not hits and tried >= FEW_PROBES * spread):
                return None
            if len(hits) > 3:
                wanted = needed + needed // 8 + 8
            else:  # too few to go by
                wanted = 3 * tried if hits else math.ceil(FEW_PROBES * spread) - tried
        batch = list(islice(order, min(wanted, MOST_AT_ONCE)))
        hits += matching(batch)
        tried += len(batch)
    return shared.sample(hits, min(k, len(hits)))


def probe_at_once(
    positions: range, k: int, attempt: Callable[[list[int]], list[T]], rows: int | None = None
) -> list[T] | None:
    """For rows that may move from one statement to the next, so that nothing found can be kept.

    `attempt` draws k of the wanted rows at some positions, or all of them if there are fewer.
    """
    span, spread, budget = _limits(positions, k, rows)
    enough = k + 3 * math.sqrt(k) + 3
    size = min(math.ceil(enough * spread), span)
    while size <= max(budget, 2 * FEW_PROBES * spread):
        if len(found := attempt(list(islice(_shuffled(positions), size)))) == k:
            return found
        if size == span or (not found and size >= FEW_PROBES * spread):
            break
        wanted = size * enough / len(found) if found else FEW_PROBES * spread
        size = min(math.ceil(wanted), span)
    return None
