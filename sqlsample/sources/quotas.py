"""The SQL that finds the groups and gives each its quota, for a request that needs that first."""

from dataclasses import dataclass
from typing import Literal

from sqlsample.core import allocation
from sqlsample.core.request import Request
from sqlsample.sources import group_names
from sqlsample.sources.group_names import Comparable

QUOTAS = "sqlsample_quotas"


@dataclass(frozen=True)
class Quotas:
    """QUOTAS has the groups' cells as quota_g0, quota_g1, ..., and `size` and `quota`."""

    engine: Literal["sqlite", "duckdb"]
    request: Request[str]
    #: The positions of the groups' columns in the source.
    positions: list[int]
    comparable: Comparable | None

    @property
    def _cells(self) -> list[str]:
        return [f"quota_g{i}" for i in range(len(self.positions))]

    def step(self, matching: str, size: str, *, numbered: bool) -> str:
        """With `numbered` it has a `stratum` too, which follows the groups' order. It always has
        for names, since one name may match several groups, as 1 does the cells 1 and 1.0."""
        request, groups = self.request, [f"g{i}" for i in range(len(self.positions))]
        columns = [*(f"{g} AS quota_{g}" for g in groups), f"{size} AS size"]
        if request.total is not None:
            columns.append(f"{self._turn} AS turn")
        if numbered or request.k_by_name is not None:
            columns.append(f"row_number() OVER (ORDER BY {', '.join(groups)}) AS stratum")
        group_by = f" GROUP BY {', '.join(groups)}" if groups else ""
        sizes = f"(SELECT {', '.join(columns)} FROM {matching}{group_by})"
        if request.k_by_name is not None:
            select = self._by_name(sizes)
        elif request.total is not None:
            # Groups tie only if they share a key.
            texts = [f'CAST({cell} AS TEXT) COLLATE "binary" NULLS LAST' for cell in self._cells]
            order = ", ".join(["turn", *(texts if request.key else ())])
            select = allocation.by_total(request, sizes, self.engine, order)
        else:
            select = allocation.by_fraction(request, sizes, self.engine)
        return f"{QUOTAS} AS MATERIALIZED ({select})"

    @property
    def _turn(self) -> str:
        """Puts the groups in a random order, which does not depend on their cells' types."""
        if (seed := self.request.seed) is None:
            return "random()"
        if self.request.key is None:
            return f"RANDOM_BY(min(identity), {seed})"
        return f"min(RANDOM_BY(identity, {seed}))"

    def _by_name(self, sizes: str) -> str:
        """`named` is the place of the first name that matches. Other groups are left out."""
        quotas = self.request.k_by_name or ()
        names = [group_names.cells_of(name, len(self.positions)) for name, _ in quotas]
        aliases: dict[str, str] = {}
        tests: list[list[str]] = [[] for _ in names]
        for i, (position, cell) in enumerate(zip(self.positions, self._cells, strict=True)):
            values = [name[i] for name in names]
            compared = self.comparable(position, cell, values) if self.comparable else None
            for j, value in enumerate(values):
                sql = compared[j] if compared else cell
                column = number = aliases.setdefault(sql, f"as{len(aliases)}")
                if self.engine == "duckdb":
                    number = aliases.setdefault(group_names.as_number(sql), f"as{len(aliases)}")
                tests[j].append(group_names.condition(column, number, value, self.engine))
        typed = "".join(f", {sql} AS {alias}" for sql, alias in aliases.items())
        # One CASE gives both numbers.
        cases = "".join(
            f" WHEN {' AND '.join(test)} THEN {k * len(quotas) + j}"
            for j, (test, (_, k)) in enumerate(zip(tests, quotas, strict=True))
        )
        both = f"CAST(CASE WHEN false THEN 0{cases} END AS BIGINT)"
        over, count = "/" if self.engine == "sqlite" else "//", len(quotas) or 1
        # An OFFSET keeps the engine from copying the CASE to each place that reads it.
        once = "LIMIT -1 OFFSET 0" if self.engine == "sqlite" else "OFFSET 0"
        return f"""SELECT {", ".join(self._cells)}, matched % {count} AS named,
                matched {over} {count} AS quota, min(stratum) OVER same AS stratum,
                sum(size) OVER same AS size
            FROM (SELECT *, {both} AS matched FROM (SELECT *{typed} FROM {sizes}) {once})
            WHERE matched IS NOT NULL WINDOW same AS (PARTITION BY matched)"""

    def facts(self) -> dict[str, str]:
        """SQL for what `Options.note` is to be told."""
        request, facts = self.request, {}
        if request.k_by_name is not None:
            facts["named"] = f"SELECT group_concat(DISTINCT named) FROM {QUOTAS}"
            facts["empty"] = (
                f"SELECT count(DISTINCT named) FROM {QUOTAS} WHERE size = 0 AND quota > 0"
            )
        elif request.per:
            facts["empty"] = f"SELECT count(*) FROM {QUOTAS} WHERE quota = 0"
        if request.total is not None:
            facts["minimums"] = f"SELECT sum(minimum) FROM {QUOTAS}"
        return facts
