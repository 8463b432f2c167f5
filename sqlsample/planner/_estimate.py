"""An answer with its error bounds."""

from dataclasses import dataclass
from datetime import timedelta

from sqlsample.core.messages import pluralize


def _number(value: float | None) -> str:
    if value is None:
        return "NULL"
    return (
        f"{value:,.0f}" if isinstance(value, int) or 1e4 <= abs(value) < 1e15 else f"{value:,.4g}"
    )


def _duration(age: timedelta) -> str:
    seconds = max(age.total_seconds(), 0)
    units = (("d", 86400), ("h", 3600), ("min", 60))
    unit, size = next((each for each in units if seconds >= each[1]), ("s", 1))
    return f"{seconds // size:.0f} {unit}"


@dataclass(frozen=True)
class Estimate:
    """An answer with its confidence interval. `print` shows all of it in one line.

    Attributes:
        value: The estimate. It and the bounds are None for a sum, mean or ratio of no rows.
        low: The interval's lower bound.
        high: Its upper bound.
        confidence: Its confidence level.
        exact: Whether it comes from the tables themselves, as they are now.
        reliable: False if the interval cannot be trusted. The notes say why.
        sample_rows: How many sampled rows are behind it; if it is exact, how many of the table's,
            or 0 if that is not known.
        age: The time since `analyze`; zero if it is exact, or from a live sample.
        notes: Caveats, in words.

    Example:
        >>> import duckdb
        >>> from sqlsample import planner
        >>> con = duckdb.connect()
        >>> con.sql("SELECT i AS id, i % 200 AS total FROM range(100000) r(i)").create("orders")
        >>> _ = planner.analyze(con, "orders")
        >>> print(planner.estimate_rows(con, "SELECT * FROM orders WHERE id < 500", within=0.01))
        500 (exact)
    """

    value: float | None
    low: float | None
    high: float | None
    confidence: float
    exact: bool
    reliable: bool
    sample_rows: int
    age: timedelta
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        interval = f"{self.confidence * 100:g}%: {_number(self.low)} to {_number(self.high)}"
        rows = pluralize(self.sample_rows, "sampled row")
        age = f"{_duration(self.age)} old" if self.age else "live"
        details = ["exact"] if self.exact else [interval, rows, age]
        is_in_full = self.exact and isinstance(self.value, float)
        value = f"{self.value:,.15g}" if is_in_full else _number(self.value)
        return f"{value} ({'; '.join([*details, *self.notes])})"
