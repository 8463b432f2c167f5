"""What a sample of n rows or pages out of N, drawn without replacement, says about all N."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

_normal_quantile = NormalDist().inv_cdf

#: A sum or mean is flagged with fewer rows than this behind it, or a more skewed error.
FEWEST_ROWS, MOST_SKEW = 50, 0.15
#: From about this variance on, a count's interval comes from a formula rather than its tails.
_NEARLY_NORMAL = 50


class Bounds(NamedTuple):
    value: float
    low: float
    high: float
    reliable: bool = True

    def plus(self, number: float) -> "Bounds":
        return Bounds(self.value + number, self.low + number, self.high + number, self.reliable)

    def mapped(self, monotonic: Callable[[float], float]) -> "Bounds":
        low, high = sorted((monotonic(self.low), monotonic(self.high)))
        return Bounds(monotonic(self.value), low, high, self.reliable)


def upper_tail(x: int, n: int, marked: int, total: int) -> float:
    """The chance of x or more marked rows among n drawn, where x is a possible count.

    Each term comes from its neighbour, so nothing loses precision however large the table is.
    """
    rest = total - marked - n
    above = term = 1.0
    for i in range(x, min(n, marked)):
        term *= (marked - i) * (n - i) / ((i + 1) * (rest + i + 1))
        above += term
        if term < 1e-12 * above or above > 1e100:
            break
    below, term = 0.0, 1.0
    for i in range(x, max(0, -rest), -1):
        term *= i * (rest + i) / ((marked - i + 1) * (n - i + 1))
        below += term
        if term < 1e-12 * below or below > 1e100:
            break
    return above / (above + below)


def _first_above(
    tail: Callable[[int], float], level: float, low: int, high: int, guess: float, slope: float
) -> int:
    """The least of low..high whose increasing `tail` exceeds `level`; that of `high` does.

    A tail's normal quantile is nearly linear, with about this `slope`, so secant steps get there
    in a few evaluations. Bisection takes over if they do not.
    """
    target, last = _normal_quantile(level), None
    for step in range(10**6):
        if low == high:
            break
        at = min(max(round(guess), low), high - 1) if step < 12 else (low + high) // 2
        chance = tail(at)
        low, high = (low, at) if chance > level else (at + 1, high)
        z = _normal_quantile(min(max(chance, 1e-100), 1 - 1e-15))
        if last and (z - last[1]) * (at - last[0]) > 0:
            slope = (z - last[1]) / (at - last[0])
        guess, last = at + (target - z) / slope, (at, z)
    return low


@lru_cache(maxsize=4096)
def _fewest(x: int, n: int, total: int, level: float, is_seen: bool) -> int:
    """The fewest marked rows with which x or more among n drawn has a chance above `level`.

    With `is_seen`, that is the chance given that at least one was drawn.
    """
    if x == 0 or n == total or (is_seen and x == 1):
        return x
    z, unsampled = -_normal_quantile(level), (total - n) / (total - 1)
    variance = x * (1 - x / n) * unsampled
    if variance >= _NEARLY_NORMAL + 2 * z * z:
        # Wilson's bound, with the hypergeometric's variance and skew. The margin covers the step
        # between whole counts, and the terms of the Cornish-Fisher expansion that are left out.
        skew = (1 - 2 * x / n) * (1 - 2 * n / total) * (z * z - 1) / 6
        margin = 0.5 + (1 + z**3) / (6 * math.sqrt(variance))
        share, width = (x - skew - margin) / n, z * z * unsampled / n
        root = math.sqrt(width * share * (1 - share) + width * width / 4)
        return max(math.floor(total * (share + width / 2 - root) / (1 + width)), x)

    def tail(marked: int) -> float:
        chance = upper_tail(x, n, marked, total)
        if is_seen and marked <= total - n:
            chance /= upper_tail(1, n, marked, total)
        return chance

    spread = total / n * math.sqrt(variance + 0.25 * unsampled)
    return _first_above(tail, level, x, total - (n - x), x * total / n - z * spread, 1 / spread)


class Powers(NamedTuple):
    """The sums of the first three powers of what the sampled rows add. `rows` add anything."""

    rows: int
    first: float
    second: float
    third: float


class FanOuts(NamedTuple):
    """How many result rows each sampling unit gives."""

    powers: Powers
    greatest: int
    #: The sum of the squared differences between units that follow one another, if it is known.
    roughness: float | None = None

    @classmethod
    def of_one_each(cls, rows: int) -> "FanOuts":
        return cls(Powers(rows, rows, rows, rows), min(rows, 1))


@dataclass(frozen=True)
class Design:
    n: int
    total: int
    confidence: float

    @property
    def is_census(self) -> bool:
        return self.n == self.total

    @property
    def scale(self) -> float:
        return self.total / self.n if self.n else 1.0

    def for_the_luckiest_of(self, groups: int) -> "Design":
        """Bonferroni's correction: all the intervals hold at once, however some are then chosen."""
        chance = max((1 - self.confidence) / groups, 1e-14)
        return replace(self, confidence=1 - chance)

    @property
    def z(self) -> float:
        return -_normal_quantile((1 - self.confidence) / 2)

    def unseen_rows(self, most: int) -> float:
        """How many more rows the sample might have had, from units unlike any that it has."""
        return 0

    def count(self, x: int, *, is_seen: bool = False) -> Bounds:
        """It inverts the hypergeometric tails, as Clopper and Pearson's interval does the
        binomial's. An upper bound on the matches is a lower bound on the other rows.

        `is_seen` is for a group, which would not have been reported had it no sampled row.
        """
        level = (1 - self.confidence) / 2
        low = _fewest(x, self.n, self.total, level, is_seen)
        high = self.total - _fewest(self.n - x, self.n, self.total, level, False)
        if not self.is_census and x == 0:
            high = max(high, 1)
        return Bounds(min(max(round(x * self.scale), low), high), low, high)

    def unseen_count(self, shares: Sequence[float]) -> float:
        """A guess at a count that matched no sampled row, given the share that each condition did.

        Their product takes the conditions as independent. Those that people combine seldom are,
        so it is held between a quarter of one sampled row's worth and the whole.
        """
        product = (
            self.total * math.prod(max(share, 0.5 / self.n) for share in shares) if shares else 0
        )
        value = min(max(product, self.scale / 4), self.scale)
        return min(max(round(value), 1), self.count(0).high)

    def spread(self, powers: Powers) -> float:
        """The sum of the squared distances from the mean, over all n rows."""
        return powers.second - powers.first * powers.first / self.n

    def cubes(self, powers: Powers) -> float:
        """As `spread`, of the cubed distances."""
        mean = powers.first / self.n
        return powers.third - 3 * mean * powers.second + 2 * self.n * mean * mean * mean

    def normal(self, value: float, errors: Powers, unit: float) -> Bounds:
        """An interval for a value whose error is that of `unit` times a sum over the sample.

        Skew makes the normal interval miss on one side. That side is moved out by twice the
        first term of the Cornish-Fisher expansion, since samples understate skew.
        """
        if self.is_census:
            return Bounds(value, value, value)
        spread, cubes = self.spread(errors), self.cubes(errors)
        if not (spread > 0 and math.isfinite(value + spread + cubes) and errors.rows > 1):
            return Bounds(value, -math.inf, math.inf, False)
        skew = cubes / spread / math.sqrt(spread) * math.copysign(1, unit)
        skew = min(max(skew, -1), 1)  # only rounding takes it further
        z = self.z
        deviation = abs(unit) * math.sqrt(spread * (1 - 1 / self.scale))
        reach = z * (1 + (z * z + 3) / (4 * errors.rows))  # Student's t, to first order
        lean = skew * (2 * z * z + 1) / 3
        low, high = -reach + min(lean, 0), reach + max(lean, 0)
        reliable = errors.rows >= FEWEST_ROWS and abs(skew) <= MOST_SKEW
        return Bounds(value, value + low * deviation, value + high * deviation, reliable)

    def sum(self, values: Powers) -> Bounds:
        return self.normal(values.first * self.scale, values, self.scale)

    def joined_count(self, fan_outs: FanOuts, most: int, *, is_seen: bool = False) -> Bounds:
        """Result rows, where no row of the table gives more than `most`."""
        powers, greatest, _ = fan_outs
        seen, unseen = round(powers.first), self.count(0).high
        if seen == powers.rows * greatest:  # all alike, though rows that give fewer may exist
            matches, each = self.count(powers.rows, is_seen=is_seen), max(greatest, 1)
            low = max(each * matches.low - (each - 1) * unseen, seen)
            bounds = Bounds(each * matches.value, low, each * matches.high)
        else:
            value, low, high, reliable = self.sum(powers)
            high = math.ceil(min(high, self.count(powers.rows).high * greatest))
            bounds = Bounds(round(value), math.floor(max(low, seen)), high, reliable)
        # Rows that give more than any sampled one are no more than a sample can miss.
        return bounds._replace(high=bounds.high + max(most - max(greatest, 1), 0) * unseen)

    def distinct(self, seen: int, once: int, occurrences: int, most: int) -> Bounds:
        """Distinct values, given how many were seen, how many in just one sampled row, and how
        often in all. No row of the table has more than `most`.

        The value is Haas and Stokes's Duj1. No estimator can be accurate on all data, so the
        bounds are wide: every value may have been seen, or each value that was seen once may
        stand for as many as the rows that it represents.
        """
        high = seen - once + most * self.count(min(once, self.n)).high
        value = seen / (1 - (1 - 1 / self.scale) * once / occurrences) if occurrences else seen
        return Bounds(min(round(value), high), seen, high)


@dataclass(frozen=True)
class PageDesign(Design):
    """A cluster sample: n pages out of `total`, one from each stratum of neighbouring pages.

    Rows that arrived together share pages, so the error is judged by how pages differ. A few
    pages may hold many of the matches, and so the upper bound always allows for full ones.
    """

    def unseen_rows(self, most: int) -> float:
        return -math.log(1 - self.confidence) * most

    def joined_count(self, fan_outs: FanOuts, most: int, *, is_seen: bool = False) -> Bounds:
        """Fay and Feuer's gamma interval. The variance is the successive-difference estimate, or
        else that of a simple random sample. Both err on the large side."""
        seen, variance = fan_outs.powers.first, max(self.spread(fan_outs.powers), 0)
        if fan_outs.roughness is not None:
            variance = fan_outs.roughness / 2
        variance *= self.n / max(self.n - 1, 1)
        # All pages may look alike, and yet a few unseen ones have no match.
        low = min(
            _gamma_quantile(seen, variance, -self.z), seen - self.unseen_rows(1) * seen / self.n
        )
        high = _gamma_quantile(seen + most, variance + most * most, self.z)
        high = max(high, seen + self.unseen_rows(most))
        if is_seen and fan_outs.powers.rows <= 1:
            low = 0
        low = max(math.floor(low * self.scale), round(seen))
        return Bounds(round(seen * self.scale), low, math.ceil(high * self.scale))


@dataclass(frozen=True)
class BernoulliPageDesign(PageDesign):
    """Each page is drawn by itself, so that n is only how many are expected."""

    def spread(self, powers: Powers) -> float:
        return powers.second

    def cubes(self, powers: Powers) -> float:
        return powers.third


def _gamma_quantile(mean: float, variance: float, z: float) -> float:
    """By Wilson and Hilferty's approximation."""
    c = variance / (9 * mean * mean) if mean else 0
    return mean * max(1 - c + z * math.sqrt(c), 0) ** 3


def could_hide(beyond: float, spread: float) -> bool:
    """Whether one row that lies so far beyond a sample, had it been drawn, would have moved a sum
    by half a standard error. The sample alone cannot show that such a row exists."""
    return not beyond <= math.sqrt(max(spread, 0)) / 2


def hides_outliers(sample: Sequence[float], least: float, greatest: float) -> bool:
    """`least` and `greatest` are those of the whole column."""
    if not sample or not math.isfinite(greatest - least):
        return True
    centre = sum(sample) / len(sample)
    spread = sum((value - centre) * (value - centre) for value in sample)
    return could_hide(max(greatest - max(sample), min(sample) - least), spread)
