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
    """`value`, `low` and `high` are None only for a sum, mean or ratio that no row adds to."""

    value: float | None
    low: float | None
    high: float | None
    confidence: float
    #: It comes from the table itself, as that is now.
    exact: bool
    #: False if the interval cannot be trusted. The notes say why.
    reliable: bool
    #: How many sampled rows are behind it; if it is exact, how many of the table's.
    sample_rows: int
    #: The time since `analyze`; none if it is exact.
    age: timedelta
    #: Caveats, in words.
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        interval = f"{self.confidence * 100:g}%: {_number(self.low)} to {_number(self.high)}"
        rows = pluralize(self.sample_rows, "sampled row")
        details = ["exact" if self.exact else interval, rows, f"{_duration(self.age)} old"]
        return f"{_number(self.value)} ({'; '.join([*details, *self.notes])})"
