"""What was asked for, and the SQL that both engines share for it."""

import csv
import re
from collections.abc import Callable
from typing import NamedTuple

from sqlsample.cli.messages import note, resolve


class TextOptions(NamedTuple):
    encoding: str | None
    delimiter: str | None
    quote: str
    decimal: str | None
    skip: int | None
    header: bool | None


class Request(NamedTuple):
    k: int
    where: str | None
    per: tuple[str, ...]
    weight: str | None
    key: str | None
    seed: int | None
    columns: str | None

    def shown(self, names: list[str]) -> list[int]:
        """The positions of the columns to print."""
        if self.columns is None:
            return list(range(len(names)))
        wanted = (
            [self.columns] if self.columns in names else next(csv.reader([self.columns or '""']))
        )
        return [resolve("column", name, names) for name in wanted]

    def query(
        self, value: str, rows: str, names: list[str], column: Callable[[int, str], str]
    ) -> str:
        """For each group: the list `drawn`, and how many rows are `missing` a weight or key.

        `column(position, role)` gives a column's SQL as a "per", a "weight" or a "key".
        """
        call, missing = f"RESERVOIR({value}, {self.k})", "0"
        if self.weight is not None:
            weight = column(resolve("column", self.weight, names), "weight")
            call = f"RESERVOIR_WEIGHTED({value}, {weight}, {self.k})"
            missing = f"count(*) - count({weight})"
        if self.key is not None:
            key = column(resolve("column", self.key, names), "key")
            call = f"RESERVOIR_BY({value}, {key}, {self.k}, {self.seed or 0})"
            missing = f"count(*) - count({key})"
        groups = ", ".join(column(resolve("column", name, names), "per") for name in self.per)
        grouping = groups and f"GROUP BY {groups} ORDER BY {groups}"
        return f"SELECT {call} AS drawn, {missing} AS missing FROM {rows} {self.filter} {grouping}"

    @property
    def filter(self) -> str:
        return f"WHERE ({self.where}\n)" if self.where else ""

    def words(self) -> tuple[list[str], list[str]]:
        """The quoted and the bare names in --where."""
        tokens = re.findall(r"""'(?:[^']|'')*'|"((?:[^"]|"")*)"|(\w+)""", self.where or "")
        return [q.replace('""', '"') for q, _ in tokens if q], [bare for _, bare in tokens if bare]

    def report_missing(self, count: int) -> None:
        if count:
            note(f"left out {count:,} row{'s' * (count != 1)} with no {self.weight or self.key!r}")
