"""estimate_rows() and estimate(). What they need is imported on first use, sqlglot above all."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias, TypeVar

import duckdb
from sqlalchemy import Executable, Row

from sqlsample.core.errors import ArgumentError, UnsupportedError
from sqlsample.planner._catalog import SAMPLE_PREFIX
from sqlsample.planner._compile import Compiled, compile_
from sqlsample.planner._connections import Connectable, transaction
from sqlsample.planner._database import Database, OutOfDate
from sqlsample.planner._estimate import Estimate
from sqlsample.planner._parser.errors import Unsupported

_MOST_TRIES = 8

Answer = TypeVar("Answer")
Parameters: TypeAlias = Sequence[Any] | Mapping[str, Any] | None


def estimate_rows(
    engine: Connectable,
    stmt: Executable | str,
    confidence: float = 0.95,
    *,
    parameters: Parameters = None,
    within: float | None = None,
) -> Estimate:
    """About how many rows a select returns, from the stored sample of one of its tables.

    `stmt` is a SQLAlchemy select, or SQL text with its `parameters`. What a sample cannot answer
    soundly is refused by name. With `within`, a relative error such as 0.05, the statement runs
    on the tables instead whenever the sample cannot promise that.
    """
    from sqlsample.planner._strategy import row_count

    return _ask("estimate_rows", row_count, engine, stmt, parameters, confidence, within)


def estimate(
    engine: Connectable,
    stmt: Executable | str,
    confidence: float = 0.95,
    *,
    parameters: Parameters = None,
    within: float | None = None,
) -> list[Row[Any]]:
    """The rows of a select of count, sum, avg and ratios, with an Estimate in place of each.

    With GROUP BY there is a row for each group that the sample holds, so rare ones may be missing.
    The arguments are those of `estimate_rows`.
    """
    from sqlsample.planner._strategy import aggregate_rows

    return _ask("estimate", aggregate_rows, engine, stmt, parameters, confidence, within)


def _ask(
    function: str,
    answer: Callable[[Database, Compiled, float, float | None], Answer],
    engine: object,
    stmt: object,
    parameters: Parameters,
    confidence: float,
    within: float | None,
) -> Answer:
    if not (isinstance(confidence, Real) and 0 < confidence < 1):
        raise ArgumentError(
            f"{function}: confidence must be between 0 and 1, got {confidence!r}; try 0.95"
        )
    if within is not None and not (isinstance(within, Real) and within >= 0):
        raise ArgumentError(
            f"{function}: within must be a relative error of 0 or more, got {within!r}; try 0.05"
        )
    tries = 0
    while True:
        try:
            with transaction(function, engine) as db:
                return answer(db, compile_(db, stmt, parameters), confidence, within)
        except Unsupported as refusal:
            raise UnsupportedError(f"{function}: {refusal}") from refusal.__cause__
        except (OutOfDate, duckdb.CatalogException) as error:
            # Another thread's analyze may just have replaced the sample.
            is_ours = isinstance(error, OutOfDate) or f"name {SAMPLE_PREFIX}" in str(error)
            tries += 1
            if tries == _MOST_TRIES or not is_ours:
                raise
