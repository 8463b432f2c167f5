"""The one query that has the engine add up all that the estimates of a select need."""

from collections.abc import Sequence
from typing import Any

from sqlsample.planner._parser.aggregates import Aggregate, Measure
from sqlsample.planner._rewrite import SampleQuery
from sqlsample.planner._tables import ROW


def as_double(number: float) -> str:
    return f"CAST('{float(number)!r}' AS DOUBLE PRECISION)"


class AggregateQuery:
    """Its layers are: the statement's rows; what they add up to for each sampling unit, if that
    may give several; the errors, if they are needed; and the aggregates of each group.

    Methods that give an int have added an aggregate, and give its place in a result row.
    """

    def __init__(self, sampled: SampleQuery) -> None:
        self._sampled = sampled
        keys = sampled.query.keys
        self.keys = {f"sqlsample_k{i}": sampled.sql(key.text) for i, key in enumerate(keys)}
        self._values: dict[tuple[str, str], str] = {}
        self._errors: dict[str, str] = {}
        self._columns = {key: i for i, key in enumerate(self.keys)}

    def value(self, sql: str, joined_by: str = "sum") -> str:
        """The name of a number that each row has. An aggregate makes one of a unit's."""
        return self._values.setdefault((sql, joined_by), f"sqlsample_v{len(self._values)}")

    def _where_counted(self, total: Aggregate, sql: str) -> str:
        if total.filter is None:
            return sql
        return f"CASE WHEN {self._sampled.sql(total.filter)} THEN {sql} END"

    def number(self, sql: str) -> str:
        cast = "TRY_CAST" if self._sampled.query.db.engine == "duckdb" else "CAST"
        return f"{cast}({sql} AS DOUBLE PRECISION)"

    def of(self, total: Aggregate, joined_by: str = "sum") -> str:
        """What a row adds to a total. NULL is nothing."""
        sql = "1"
        if total.argument:
            argument = self._sampled.sql(total.argument.text)
            present = f"CASE WHEN ({argument}) IS NOT NULL THEN 1 END"
            sql = self.number(argument) if total.kind == "sum" else present
        return self.value(
            self._where_counted(total, sql), joined_by if self._sampled.is_clustered else "sum"
        )

    def is_real(self, total: Aggregate) -> int:
        """Whether the engine's sum would be of a type that is divided without rounding."""
        argument = self._sampled.sql(total.argument.text) if total.argument else "1"
        test = f"typeof({argument}) = 'real'"
        if self._sampled.query.db.engine == "postgresql":
            test = f"CAST(pg_typeof({argument}) AS TEXT) NOT IN ('smallint', 'integer')"
        flag = self._where_counted(total, f"CASE WHEN {test} THEN 1 END")
        return self.add(f"count({self.value(flag, 'max')})")

    def add(self, sql: str) -> int:
        return self._columns.setdefault(sql, len(self._columns))

    def _of_sample(self, aggregate: str) -> str:
        has_appended = self._sampled.appended
        return f"{aggregate} FILTER (WHERE {ROW} > 0)" if has_appended else aggregate

    def in_sample(self, function: str, value: str) -> int:
        return self.add(self._of_sample(f"{function}({value})"))

    def powers(self, value: str) -> list[int]:
        """The sums of a value, its square and its cube over the sampled rows."""
        square = f"{value} * {value}"
        return [self.in_sample("sum", each) for each in (value, square, f"{square} * {value}")]

    def in_appended(self, function: str, value: str) -> int:
        has_appended = self._sampled.appended
        return self.add(f"{function}({value}) FILTER (WHERE {ROW} = 0)" if has_appended else "NULL")

    def _weighted(self, value: str) -> str:
        scale = as_double(self._sampled.design.scale)
        if self._sampled.appended:
            scale = f"CASE WHEN {ROW} > 0 THEN {scale} ELSE 1 END"
        return f"sum({value} * {scale})"

    def estimate_of(self, measure: Measure) -> str:
        """The value of an estimate, to sort by."""
        sql = as_double(measure.signed_factor)
        if measure.numerator:
            total = self._weighted(self.of(measure.numerator))
            sql += f" * coalesce({total}, 0)" if measure.is_count else f" * {total}"
        if measure.denominator:
            sql += f" / nullif({self._weighted(self.of(measure.denominator))}, 0)"
        return sql if measure.default is None else f"coalesce({sql}, {as_double(measure.default)})"

    def error(self, x: str, y: str) -> str:
        """The name of how far x is from y times the group's ratio of the two."""
        window = f"OVER (PARTITION BY {', '.join(self.keys)})" if self.keys else "OVER ()"
        ratio = f"{self._weighted(x)} {window} / nullif({self._weighted(y)} {window}, 0)"
        sql = f"coalesce({x}, 0) - coalesce({y}, 0) * ({ratio})"
        return self._errors.setdefault(sql, f"sqlsample_e{len(self._errors)}")

    def run(self, order: Sequence[str], offset: int, limit: int | None) -> Sequence[Any]:
        sampled, is_sqlite = self._sampled, self._sampled.query.db.engine == "sqlite"
        columns = [f"{sql} AS {name}" for name, sql in self.keys.items()]
        columns += [f"{sql} AS {name}" for (sql, _), name in self._values.items()]
        rows = sampled.rows([*columns, ROW])
        if sampled.is_clustered:
            kept = ", ".join([*self.keys, ROW])
            totals = "".join(
                f", CAST({function}({name}) AS DOUBLE PRECISION) AS {name}"
                for (_, function), name in self._values.items()
            )
            rows = f"SELECT {kept}{totals} FROM ({rows}) AS r GROUP BY {kept}"
        elif is_sqlite:  # or it would work a value out again for each aggregate that uses it
            rows += " LIMIT -1 OFFSET 0"
        if self._errors:
            errors = ", ".join(f"{sql} AS {name}" for sql, name in self._errors.items())
            rows = f"SELECT *, {errors} FROM ({rows}) AS r"
        sql = f"SELECT {', '.join(self._columns)} FROM ({rows}) AS r"
        if self.keys:
            sql += f" GROUP BY {', '.join(self.keys)} ORDER BY {', '.join([*order, *self.keys])}"
        if offset or limit is not None:
            everything = -1 if is_sqlite else "ALL"
            sql += f" LIMIT {everything if limit is None else limit} OFFSET {offset}"
        return sampled.run(sql)
