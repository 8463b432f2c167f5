"""The SQL that picks rows as a request asks, on either engine.

It reads `sqlsample_matching`, which has a row for each that passed the filter, with any of the
columns g0, g1, ... (the groups), `weight` and `identity` (the key, or else the position).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from sqlsample.core.request import Request
from sqlsample.db.names import find_column
from sqlsample.engines.duckdb.macros import keyed
from sqlsample.sources.options import Options

MATCHING, CHOSEN = "sqlsample_matching", "sqlsample_chosen"

#: Gives the SQL of the column at a position, as a "per", a "weight" or a "key".
ColumnSql = Callable[[int, str], str]


@dataclass(frozen=True)
class SamplingSql:
    engine: Literal["sqlite", "duckdb"]
    request: Request[str]
    groups: list[str]
    #: The columns that MATCHING needs, besides what is to be carried, and the SQL of each.
    inputs: dict[str, str]
    #: Without them a sort picks where it can: it spills to disk, and the macros do not.
    has_aggregates: bool = True

    @classmethod
    def of(
        cls,
        engine: Literal["sqlite", "duckdb"],
        options: Options,
        names: list[str],
        column: ColumnSql,
        position: str | None,
    ) -> "SamplingSql":
        request = options.request
        groups = {f"g{i}": column(at, "per") for i, at in enumerate(options.groups(names))}
        inputs = dict(groups)
        if request.weight is not None:
            inputs["weight"] = column(find_column(request.weight, names), "weight")
        if request.key is not None:
            inputs["identity"] = column(find_column(request.key, names), "key")
        elif request.seed is not None and position:
            inputs["identity"] = position
        return cls(engine, request, list(groups), inputs)

    def matching(self, carried: dict[str, str], source: str, hint: str) -> str:
        """The columns are named from outside, so that a filter cannot take them for its own."""
        columns = carried | self.inputs
        select = f"SELECT {', '.join(columns.values())} FROM {source}"
        return f"{MATCHING}({', '.join(columns)}) AS {hint}({select})"

    @property
    def _is_seeded_and_weighted(self) -> bool:
        return self.request.seed is not None and self.request.weight is not None

    @property
    def _needs_a_macro(self) -> bool:
        return self.request.replace or self.request.weight is not None

    @property
    def reads_twice(self) -> bool:
        counts_apart = self._is_seeded_and_weighted or (
            self.request.key is not None and not self.has_aggregates
        )
        return self.request.fraction is not None or counts_apart

    @property
    def _needed(self) -> list[str]:
        """The columns without which a row is left out, and counted."""
        columns = {"weight": self.request.weight, "identity": self.request.key}
        return [name for name, given in columns.items() if given is not None]

    @property
    def missing(self) -> str:
        """How many rows those are."""
        total = "(SELECT CAST(coalesce(sum(missing), 0) AS BIGINT) FROM sqlsample_lists)"
        return total if self._needed else "0"

    @property
    def _once(self) -> str:
        """SQLite reads CHOSEN twice, and must not draw twice."""
        return "MATERIALIZED " if self.engine == "sqlite" else ""

    @property
    def _group_by(self) -> str:
        return f" GROUP BY {', '.join(self.groups)}" if self.groups else ""

    def steps(self, item: str, *, keys_first: bool = False) -> list[str]:
        """Common table expressions. The last is CHOSEN, with the groups, `item` and `slot`.

        With `keys_first`, DuckDB draws k keys, and then reads the items of only their rows.
        """
        steps, source, k = [], MATCHING, str(self.request.k)
        if keys_first:
            *lists, _ = self._by_reservoir("identity", source, k)
            keys = "SELECT unnest(drawn) FROM sqlsample_lists"
            narrowed = f"(FROM {MATCHING} WHERE identity IN ({keys}))"
            return [*lists, *self._by_reservoir(item, narrowed, k, "sqlsample_rows")]
        if self.request.fraction is not None:
            steps.append(self._quotas())
            source, k = f"{MATCHING} JOIN sqlsample_quotas ON {self._same_group()}", "quota"
            if not self.groups:
                source, k = MATCHING, "(SELECT quota FROM sqlsample_quotas)"
        if self._is_seeded_and_weighted or not (self.has_aggregates or self._needs_a_macro):
            return [*steps, *self._by_rank(item, source, k)]
        return [*steps, *self._by_reservoir(item, source, k)]

    def _quotas(self) -> str:
        can_be_drawn = [f"{name} IS NOT NULL" for name in self._needed]
        can_be_drawn += ["weight <> 0"] if self.request.weight is not None else []
        n = (
            f"count(CASE WHEN {' AND '.join(can_be_drawn)} THEN 1 END)"
            if can_be_drawn
            else "count(*)"
        )
        if self._needed == ["identity"]:  # rows that share a key count once
            # Neither form follows the column's collation, as the rank does not.
            key = "identity COLLATE BINARY" if self.engine == "sqlite" else "RANDOM_BY(identity)"
            n = f"count(DISTINCT {key})"
        exact = f"{n} * CAST('{self.request.fraction!r}' AS DOUBLE) + 0.5"
        quota = (
            f"CAST({exact} AS INTEGER)" if self.engine == "sqlite" else f"floor({exact})::BIGINT"
        )
        columns = ", ".join([*(f"{g} AS quota_{g}" for g in self.groups), f"{quota} AS quota"])
        return f"sqlsample_quotas AS (SELECT {columns} FROM {MATCHING}{self._group_by})"

    def _same_group(self) -> str:
        equal = "IS" if self.engine == "sqlite" else "IS NOT DISTINCT FROM"
        return " AND ".join(f"{group} {equal} quota_{group}" for group in self.groups)

    def _count_missing(self) -> str:
        lacking = " OR ".join(f"{name} IS NULL" for name in self._needed)
        return f"count(CASE WHEN {lacking} THEN 1 END)"

    def _by_reservoir(
        self, item: str, source: str, k: str, name: str = "sqlsample_lists"
    ) -> list[str]:
        request = self.request
        call = f"RESERVOIR({item}, {k})"
        if request.replace:
            call = f"RESERVOIR_CHOICES({item}, {k})"
        elif request.weight is not None:
            call = f"RESERVOIR_WEIGHTED({item}, weight, {k})"
        elif request.seed is not None:
            call = f"RESERVOIR_BY({item}, identity, {k}, {request.seed})"
        columns, hint = [*self.groups, f"{call} AS drawn"], ""
        if self._needed:
            columns.append(f"{self._count_missing()} AS missing")
            hint = "MATERIALIZED "
        lists = f"SELECT {', '.join(columns)} FROM {source}{self._group_by}"
        items = f"unnest(drawn) AS item, unnest(range(len(drawn))) AS slot FROM {name}"
        if self.engine == "sqlite":
            items = f"value + 0 AS item, key AS slot FROM {name}, json_each(drawn)"
        return [
            f"{name} AS {hint}({lists})",
            f"{CHOSEN} AS {self._once}(SELECT {', '.join([*self.groups, items])})",
        ]

    def _by_rank(self, item: str, source: str, k: str) -> list[str]:
        """The rows that arrive first. A seeded sample depends on this, so it must never change."""
        steps, order, where = [], "random()", ""
        if self._is_seeded_and_weighted:
            # A sample of no rows costs nothing, and complains of a bad weight.
            check = "0 * coalesce(length(CAST(RESERVOIR_WEIGHTED(1, weight, 0) AS TEXT)), 0)"
            counts = f"SELECT {self._count_missing()} + {check} AS missing FROM {MATCHING}"
            steps.append(f"sqlsample_lists AS ({counts})")
            unit = f"RANDOM_BY(identity, {self.request.seed})"
            order = f"ln(-ln({unit})) - ln(CASE WHEN weight > 0 THEN weight END)"
            where = " WHERE weight > 0 AND identity IS NOT NULL"
        elif self.request.seed is not None:  # as RESERVOIR_BY does
            order = keyed.rank("identity", str(self.request.seed))
            if self.request.key is not None:
                counts = f"SELECT {self._count_missing()} AS missing FROM {MATCHING}"
                steps.append(f"sqlsample_lists AS ({counts})")
                same_key = ", ".join([*self.groups, "encode(identity::VARCHAR)"])
                where = f""" WHERE identity IS NOT NULL QUALIFY row_number()
                    OVER (PARTITION BY {same_key} ORDER BY {keyed.tie_order(item)}) = 1"""
        kept = [*self.groups, *(["quota"] if k == "quota" else [])]
        timed = (
            f"SELECT {', '.join([*kept, item])} AS item, {order} AS arrival FROM {source}{where}"
        )
        # Only rows that share a key can tie, and one sort key is quicker than two.
        order = "arrival, item" if self.request.key is not None else "arrival"
        if not self.groups:
            timed += f" ORDER BY {order} LIMIT {k}"
        partition = f"PARTITION BY {', '.join(self.groups)} " if self.groups else ""
        ranked = f"SELECT *, row_number() OVER ({partition}ORDER BY {order}) AS slot FROM ({timed})"
        return [*steps, f"{CHOSEN} AS {self._once}(SELECT * FROM ({ranked}) WHERE slot <= {k})"]

    def result(self, values: list[str], source: str, position: str | None) -> str:
        """DuckDB's final select: the values as c0, c1, ... and then `missing`.

        If rows can be left out, one last row holds their number in `missing`, and nothing else.
        """
        columns = [f"c{i}" for i in range(len(values))]
        keys = [f"{CHOSEN}.{name}" for name in (*self.groups, "slot")]
        if self.request.in_order and position:
            keys = [position]
        order = [f"o{i}" for i in range(len(keys))]
        named = ", ".join(
            f"{v} AS {n}" for v, n in zip(values + keys, columns + order, strict=True)
        )
        rows = f"SELECT {named}, CAST(NULL AS BIGINT) AS missing FROM {source}"
        if self._needed:
            rows += f" UNION ALL SELECT {'NULL, ' * len(columns + order)}{self.missing}"
            order.insert(0, "missing NULLS FIRST")
        return f"SELECT {', '.join(columns)}, missing FROM ({rows}) ORDER BY {', '.join(order)}"
