"""How many rows each group gets, as SQL that SQLite and DuckDB both run.

docs/rows.md states the rule. Seeded samples depend on it, so it must never change.
"""

from typing import Any

from sqlsample.core.keyed import RandomBy
from sqlsample.core.randomness import shared
from sqlsample.core.request import Request

_UP_TO_HERE = "ROWS UNBOUNDED PRECEDING"


def _double(number: float) -> str:
    """As a quotient of integers, since SQLite may read a decimal's last digit wrongly."""
    return f"(CAST({int(number * 2**53)} AS DOUBLE) / {2**53})"


def _floor(value: str, engine: str) -> str:
    return f"CAST({value} AS INTEGER)" if engine == "sqlite" else f"floor({value})::BIGINT"


def _minimum(request: Request[Any]) -> str:
    return f"CASE WHEN size < {request.at_least} THEN size ELSE {request.at_least} END"


def by_fraction(request: Request[Any], sizes: str, engine: str) -> str:
    """`sizes` has a row for each group, with its `size`. This adds its `quota`."""
    quota = _floor(f"size * CAST('{request.fraction!r}' AS DOUBLE) + 0.5", engine)
    if request.at_least:
        quota = f"{'max' if engine == 'sqlite' else 'greatest'}({quota}, {_minimum(request)})"
    return f"SELECT *, {quota} AS quota FROM {sizes}"


def by_total(request: Request[Any], sizes: str, engine: str, order: str) -> str:
    """As `by_fraction`, and adds `minimum`. The groups are rounded in the given `order`.

    It is systematic sampling: the shares are laid end to end from a random start, and a group
    gets as many rows as whole numbers fall in its stretch. So it gets its share rounded down or
    up, its share on average, and the quotas add up to the total.
    """
    everyone = "sum(size) OVER ()"
    total = f"CASE WHEN {everyone} < {request.total} THEN {everyone} ELSE {request.total} END"
    select = f"SELECT *, {_minimum(request)} AS minimum, {total} AS total FROM {sizes}"
    is_held = "false"
    if request.at_least:
        # The groups whose shares fall short are the smallest. So a group is held at its minimum
        # if its share would fall short once all smaller ones have theirs.
        rising = f"OVER (ORDER BY size {_UP_TO_HERE})"
        left = f"total - sum(minimum) {rising} + minimum"
        others = f"{everyone} - sum(size) {rising} + size"
        is_held = f"({left}) * size < minimum * ({others})"
    select = f"""SELECT *, CASE WHEN is_held THEN minimum ELSE 0 END AS held,
            CASE WHEN is_held THEN 0 ELSE size END AS sharing
        FROM (SELECT *, {is_held} AS is_held FROM ({select}))"""
    select = f"""SELECT *, total - sum(held) OVER () AS shared, sum(sharing) OVER () AS sharers,
            sum(sharing) OVER (ORDER BY {order} {_UP_TO_HERE}) AS reached
        FROM ({select})"""
    is_seeded = request.seed is not None
    unit = RandomBy.compute("total", request.seed) if is_seeded else shared.random()
    start = f"{_floor(f'{_double(unit or 0)} * sharers', engine)} % sharers"
    over = "/" if engine == "sqlite" else "//"
    last, first = (
        f"(shared * {end} + {start}) {over} sharers" for end in ("reached", "(reached - sharing)")
    )
    quota = f"CASE WHEN sharing = 0 THEN held ELSE {last} - {first} END"
    return f"SELECT *, CAST({quota} AS BIGINT) AS quota FROM ({select})"
