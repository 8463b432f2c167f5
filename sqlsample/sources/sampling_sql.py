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
from sqlsample.sources.group_names import Comparable
from sqlsample.sources.options import Options
from sqlsample.sources.quotas import QUOTAS, Quotas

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
    quotas: Quotas | None = None
    #: On SQLite, if the items are rowids: the table and its rowid's name, and whether the groups
    #: are those of one column under the BINARY collation.
    table: tuple[str, str] | None = None
    has_binary_groups: bool = False

    @classmethod
    def of(
        cls,
        engine: Literal["sqlite", "duckdb"],
        options: Options,
        names: list[str],
        column: ColumnSql,
        position: str | None,
        comparable: Comparable | None = None,
    ) -> "SamplingSql":
        request, positions = options.request, options.groups(names)
        groups = {f"g{i}": column(at, "per") for i, at in enumerate(positions)}
        inputs = dict(groups)
        if request.weight is not None:
            inputs["weight"] = column(find_column(request.weight, names), "weight")
        if request.key is not None:
            inputs["identity"] = column(find_column(request.key, names), "key")
        elif request.seed is not None and position:
            inputs["identity"] = position
        quotas = Quotas(engine, request, positions, comparable)
        return cls(
            engine,
            request,
            list(groups),
            inputs,
            quotas=quotas if request.needs_the_groups_first else None,
        )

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
        return self.quotas is not None or counts_apart

    @property
    def _needed(self) -> list[str]:
        """The columns without which a row is left out, and counted."""
        columns = {"weight": self.request.weight, "identity": self.request.key}
        return [name for name, given in columns.items() if given is not None]

    @property
    def _facts(self) -> dict[str, str]:
        facts = self.quotas.facts() if self.quotas else {}
        if self._needed:
            facts["missing"] = "SELECT sum(missing) FROM sqlsample_lists"
        if self._counts_empty_groups:
            facts["empty"] = "SELECT count(*) FROM sqlsample_lists WHERE size = 0"
        return facts

    @property
    def _counts_empty_groups(self) -> bool:
        return bool(self.groups) and self.request.weight is not None and self.quotas is None

    @property
    def report(self) -> str:
        """SQL for the text that `Options.note` reads, or NULL if there can be nothing to tell."""
        parts = [
            f"'{name}=' || coalesce(CAST(({sql}) AS TEXT), '')" for name, sql in self._facts.items()
        ]
        return " || ';' || ".join(parts) or "NULL"

    @property
    def strata(self) -> list[str]:
        """What CHOSEN has of the groups."""
        is_named = self.request.k_by_name is not None
        return ["stratum"] if is_named and not self._is_hashed else self.groups

    @property
    def _is_hashed(self) -> bool:
        """Whether RESERVOIR_PER can spare SQLite the sort of a GROUP BY."""
        request = self.request
        is_uniform = request.weight is None and request.seed is None and not request.replace
        is_same_grouping = self.has_binary_groups or self.quotas is not None
        return bool(self.table and self.groups and is_uniform and is_same_grouping)

    @property
    def _once(self) -> str:
        """SQLite reads CHOSEN twice, and must not draw twice."""
        return "MATERIALIZED " if self.engine == "sqlite" else ""

    @property
    def _group_by(self) -> str:
        return f" GROUP BY {', '.join(self.strata)}" if self.groups else ""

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
        if self.quotas:
            steps.append(self.quotas.step(MATCHING, self._size, numbered=self._is_hashed))
            source, k = self._with_quotas(), "quota"
            if not self.groups:
                source, k = MATCHING, f"(SELECT quota FROM {QUOTAS})"
        if self._is_hashed:
            return [*steps, self._by_hashing(item, source, k)]
        if self._is_seeded_and_weighted or not (self.has_aggregates or self._needs_a_macro):
            return [*steps, *self._by_rank(item, source, k)]
        return [*steps, *self._by_reservoir(item, source, k)]

    @property
    def _size(self) -> str:
        """How many of a group's rows could be drawn."""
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
        return n

    def _with_quotas(self) -> str:
        equal = "IS" if self.engine == "sqlite" else "IS NOT DISTINCT FROM"
        same = " AND ".join(f"{group} {equal} quota_{group}" for group in self.groups)
        if self.engine != "sqlite":
            return f"{MATCHING} JOIN {QUOTAS} ON {same}"
        # SQLite 3.40 takes the quotas for a few, and would scan them for each row. It expects
        # thousands from the second select, which has none, and so builds an index.
        none = f"SELECT q.* FROM {'json_each(NULL) CROSS JOIN ' * 3}{QUOTAS} AS q"
        quotas = f"(SELECT * FROM {QUOTAS} UNION ALL {none} LIMIT -1 OFFSET 0)"
        return f"{MATCHING} CROSS JOIN {quotas} ON {same}"

    def _counts(self, added: str = "") -> str:
        """The columns of sqlsample_lists that the report reads."""
        lacking = " OR ".join(f"{name} IS NULL" for name in self._needed)
        size = f", {self._size} AS size" if self._counts_empty_groups else ""
        return f"count(CASE WHEN {lacking} THEN 1 END){added} AS missing{size}"

    def _by_hashing(self, item: str, source: str, k: str) -> str:
        assert self.table
        table, rowid = self.table
        drawn = (
            f"SELECT RESERVOIR_PER({item}, {'stratum' if self.quotas else 'g0'}, {k}) FROM {source}"
        )
        groups = ", ".join(f"t.{self.inputs[name]} AS {name}" for name in self.groups)
        return f"""{CHOSEN} AS MATERIALIZED (SELECT {groups}, d.value + 0 AS item, d.key AS slot
            FROM json_each(({drawn})) AS d CROSS JOIN {table} AS t ON t.{rowid} = d.value)"""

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
        columns, hint = [*self.strata, f"{call} AS drawn"], ""
        if self._needed:
            columns.append(self._counts())
            hint = "MATERIALIZED "
        lists = f"SELECT {', '.join(columns)} FROM {source}{self._group_by}"
        items = f"unnest(drawn) AS item, unnest(range(len(drawn))) AS slot FROM {name}"
        if self.engine == "sqlite":
            items = f"value + 0 AS item, key AS slot FROM {name}, json_each(drawn)"
        return [
            f"{name} AS {hint}({lists})",
            f"{CHOSEN} AS {self._once}(SELECT {', '.join([*self.strata, items])})",
        ]

    def _by_rank(self, item: str, source: str, k: str) -> list[str]:
        """The rows that arrive first. A seeded sample depends on this, so it must never change."""
        steps, order, where = [], "random()", ""
        if self._is_seeded_and_weighted:
            # A sample of no rows costs nothing, and complains of a bad weight.
            check = "0 * coalesce(length(CAST(RESERVOIR_WEIGHTED(1, weight, 0) AS TEXT)), 0)"
            counts = f"SELECT {self._counts(f' + {check}')} FROM {MATCHING}"
            counts += self._group_by if self._counts_empty_groups else ""
            steps.append(f"sqlsample_lists AS ({counts})")
            unit = f"RANDOM_BY(identity, {self.request.seed})"
            order = f"ln(-ln({unit})) - ln(CASE WHEN weight > 0 THEN weight END)"
            where = " WHERE weight > 0 AND identity IS NOT NULL"
        elif self.request.seed is not None:  # as RESERVOIR_BY does
            order = keyed.rank("identity", str(self.request.seed))
            if self.request.key is not None:
                counts = f"SELECT {self._counts()} FROM {MATCHING}"
                steps.append(f"sqlsample_lists AS ({counts})")
                same_key = ", ".join([*self.strata, "encode(identity::VARCHAR)"])
                where = f""" WHERE identity IS NOT NULL QUALIFY row_number()
                    OVER (PARTITION BY {same_key} ORDER BY {keyed.tie_order(item)}) = 1"""
        kept = [*self.strata, *(["quota"] if k == "quota" else [])]
        timed = (
            f"SELECT {', '.join([*kept, item])} AS item, {order} AS arrival FROM {source}{where}"
        )
        # Only rows that share a key can tie, and one sort key is quicker than two.
        order = "arrival, item" if self.request.key is not None else "arrival"
        if not self.groups:
            timed += f" ORDER BY {order} LIMIT {k}"
        partition = f"PARTITION BY {', '.join(self.strata)} " if self.groups else ""
        ranked = f"SELECT *, row_number() OVER ({partition}ORDER BY {order}) AS slot FROM ({timed})"
        return [*steps, f"{CHOSEN} AS {self._once}(SELECT * FROM ({ranked}) WHERE slot <= {k})"]

    def result(self, values: list[str], source: str, position: str | None) -> str:
        """DuckDB's final select: the values as c0, c1, ... and then `report`.

        If there is a report, one last row holds it, and nothing else.
        """
        columns = [f"c{i}" for i in range(len(values))]
        keys = [f"{CHOSEN}.{name}" for name in (*self.strata, "slot")]
        if self.request.in_order and position:
            keys = [position]
        order = [f"o{i}" for i in range(len(keys))]
        named = ", ".join(
            f"{v} AS {n}" for v, n in zip(values + keys, columns + order, strict=True)
        )
        rows = f"SELECT {named}, CAST(NULL AS TEXT) AS report FROM {source}"
        if self._facts:
            rows += f" UNION ALL SELECT {'NULL, ' * len(columns + order)}{self.report}"
            order.insert(0, "report NULLS FIRST")
        return f"SELECT {', '.join(columns)}, report FROM ({rows}) ORDER BY {', '.join(order)}"
