"""What a sample of n rows out of N, drawn without replacement, says about all N."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

_normal_quantile = NormalDist().inv_cdf

#: A sum or mean is flagged with fewer rows than this behind it, or a more skewed error.
FEWEST_ROWS, MOST_SKEW = 50, 0.15


class Bounds(NamedTuple):
    value: float
    low: float
    high: float
    reliable: bool = True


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

    def _fewest(self, x: int) -> int:
        """The fewest matching rows that leave x or more matches plausible."""
        if x == 0 or self.is_census:
            return x
        level = (1 - self.confidence) / 2
        spread = self.scale * math.sqrt((x * (1 - x / self.n) + 0.25) * (1 - 1 / self.scale))
        guess = x * self.scale + _normal_quantile(level) * spread
        most = self.total - (self.n - x)
        return _first_above(
            lambda marked: upper_tail(x, self.n, marked, self.total),
            level,
            x,
            most,
            guess,
            1 / spread,
        )

    def count(self, x: int) -> Bounds:
        """The exact interval: it inverts the hypergeometric tails, as Clopper and Pearson's does
        the binomial's. An upper bound on the matches is a lower bound on the other rows."""
        low, high = self._fewest(x), self.total - self._fewest(self.n - x)
        if not self.is_census and x == 0:
            high = max(high, 1)
        return Bounds(min(max(round(x * self.scale), low), high), low, high)

    def unseen_count(self, shares: Sequence[float]) -> Bounds:
        """A count that matched no sampled row, given the share that each predicate matched.

        Their product takes the predicates as independent. Those that people combine seldom are,
        so it is held between a quarter of one sampled row's worth and the whole.
        """
        _, low, high, _ = self.count(0)
        product = (
            self.total * math.prod(max(share, 0.5 / self.n) for share in shares) if shares else 0
        )
        value = min(max(product, self.scale / 4), self.scale)
        return Bounds(min(max(round(value), 1), high), low, high)

    def _normal(
        self, value: float, errors: Sequence[float], zeros: int, zero_error: float, unit: float
    ) -> Bounds:
        """An interval for a value whose error is `unit` times a sum over the sampled rows.

        Skew makes the normal interval miss on one side. That side is moved out by twice the
        first term of the Cornish-Fisher expansion, since samples understate skew.
        """
        size = max([abs(zero_error), *map(abs, errors)])
        if not (0 < size < math.inf and math.isfinite(value) and len(errors) > 1):
            return Bounds(value, -math.inf, math.inf, False)
        scaled, zero = [error / size for error in errors], zero_error / size
        square = sum(e * e for e in scaled) + zeros * zero**2
        skew = (sum(e * e * e for e in scaled) + zeros * zero**3) / square**1.5
        z = _normal_quantile((1 + self.confidence) / 2)
        deviation = unit * size * math.sqrt(square * (1 - 1 / self.scale))
        reach = z * (1 + (z * z + 3) / (4 * len(errors)))  # Student's t, to first order
        lean = skew * (2 * z * z + 1) / 3
        low, high = -reach + min(lean, 0), reach + max(lean, 0)
        reliable = len(errors) >= FEWEST_ROWS and abs(skew) <= MOST_SKEW
        return Bounds(value, value + low * deviation, value + high * deviation, reliable)

    def sum(self, values: Sequence[float]) -> Bounds:
        """`values` has what each sampled row adds. Rows that add nothing may be left out."""
        mean = sum(values) / self.n
        errors = [value - mean for value in values]
        return self._normal(mean * self.total, errors, self.n - len(values), -mean, self.scale)

    def mean(self, sums: Sequence[float], counts: Sequence[int]) -> Bounds:
        """The ratio of two sums, since a join may give a sampled row several values."""
        ratio = sum(sums) / sum(counts)
        errors = [total - ratio * count for total, count in zip(sums, counts, strict=True)]
        if max(map(abs, errors)) <= 1e-9 * abs(ratio):  # all alike, but for rounding
            errors = []
        return self._normal(ratio, errors, 0, 0, 1 / sum(counts))

    def joined_count(self, fanouts: Sequence[int]) -> Bounds:
        """Result rows, given how many each matching sampled row has."""
        matches, rows = self.count(len(fanouts)), sum(fanouts)
        if len(set(fanouts)) <= 1:
            each = max(fanouts, default=1)
            return Bounds(each * matches.value, each * matches.low, each * matches.high)
        value, low, high, reliable = self.sum(fanouts)
        return Bounds(round(value), math.floor(max(low, rows)), math.ceil(high), reliable)

    def distinct(self, frequencies: Sequence[int], fanout: int) -> Bounds:
        """Distinct values, given how many sampled rows have each one that was seen.

        The value is Haas and Stokes's Duj1. No estimator can be accurate on all data, so the
        bounds are wide: every value may have been seen, or each value that was seen once may
        stand for as many as the rows that it represents.
        """
        seen, once = len(frequencies), Counter(frequencies)[1]
        high = seen - once + fanout * self.count(min(math.ceil(once / fanout), self.n)).high
        value = seen / (1 - (1 - 1 / self.scale) * once / sum(frequencies))
        return Bounds(min(round(value), high), seen, high, fanout == 1)


def hides_outliers(sample: Sequence[float], least: float, greatest: float) -> bool:
    """Whether a column reaches so far beyond its sample that one such row, had it been drawn,
    would have moved a sum by half a standard error. The sample alone cannot show this."""
    if not sample or not math.isfinite(greatest - least):
        return True
    centre = sum(sample) / len(sample)
    beyond = max(greatest - max(sample), min(sample) - least)
    return beyond > math.hypot(*(value - centre for value in sample)) / 2
