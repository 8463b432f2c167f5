"""MariaDB runs a common table expression anew at each use, which would draw a second sample."""

from collections import Counter
from typing import Any

from sqlsample.sqlalchemy import internals
from sqlsample.sqlalchemy._introspect import refusal


class _UseCounter:
    """Stands in for one compiler's `visit_cte`."""

    def __init__(self, compiler: Any) -> None:
        self._visit = compiler.visit_cte
        self.uses: Counter[Any] = Counter()

    def __call__(self, cte: Any, **kw: Any) -> Any:
        if kw.get("asfrom") and (original := internals.original_cte(cte)) in self.uses:
            self.uses[original] += 1
            if self.uses[original] > 1 and not cte.recursive:
                what = "on MariaDB, a sample without a seed in a CTE that is used twice"
                raise refusal("sample", what, "pass a seed, or put it in a temporary table")
        return self._visit(cte, **kw)


def refuse_a_second_use(compiler: Any) -> None:
    """Of each one that the sample being compiled now is in."""
    if unfinished := internals.unfinished_ctes(compiler):
        if not isinstance(compiler.visit_cte, _UseCounter):
            compiler.visit_cte = _UseCounter(compiler)
        not_yet_used = internals.independent_ctes(compiler.statement)
        for cte in unfinished:
            compiler.visit_cte.uses.setdefault(cte, int(cte not in not_yet_used))
