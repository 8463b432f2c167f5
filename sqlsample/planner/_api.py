"""estimate_rows() and estimate(). What they need is imported on first use, sqlglot above all."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias, TypeVar

from sqlalchemy import Executable, Row

from sqlsample.core.errors import ArgumentError, UnsupportedError
from sqlsample.db import (
    Connectable,
    Database,
    open_database,
    translate_errors,
)
from sqlsample.planner._compile import Compiled, compile_
from sqlsample.planner._estimate import Estimate
from sqlsample.planner._parser.errors import Unsupported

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
    """Estimate how many rows a select returns.

    It uses a table's stored sample, or else a live one on SQLite and PostgreSQL. Failing both, or
    where that is about as quick, the statement is run.

    Args:
        engine: A SQLite, DuckDB or psycopg connection, or a SQLAlchemy Engine, Connection or
            Session for one. If it is in a transaction, the call takes part in that.
        stmt: One SELECT, as SQL text or a SQLAlchemy select.
        confidence: That of the confidence interval.
        parameters: The values of its placeholders: a list for `?`, or a dict for `:name`.
        within: A relative error such as 0.05. If the sample cannot promise that, the statement
            runs on the tables, and the answer is exact.

    Returns:
        The number, with its confidence interval.

    Raises:
        ArgumentError: The SQL, a name in it or another argument is mistaken.
        UnsupportedError: It is no SELECT, or without `within` a stored sample cannot answer it.
        Error: The database cannot be read.

    Example:
        >>> import duckdb
        >>> from sqlsample import planner
        >>> con = duckdb.connect()
        >>> con.sql("SELECT i AS id, i % 200 AS total FROM range(100000) r(i)").create("orders")
        >>> _ = planner.analyze(con, "orders")
        >>> rows = planner.estimate_rows(con, "SELECT * FROM orders WHERE total < 100")
        >>> 45_000 < rows.low < rows.value < rows.high < 55_000
        True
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
    """Estimate a select of count, sum, avg and ratios of those, as `estimate_rows` does.

    Args:
        engine: A SQLite, DuckDB or psycopg connection, or a SQLAlchemy Engine, Connection or
            Session for one. If it is in a transaction, the call takes part in that.
        stmt: One SELECT, as SQL text or a SQLAlchemy select.
        confidence: That of the confidence interval.
        parameters: The values of its placeholders: a list for `?`, or a dict for `:name`.
        within: A relative error such as 0.05. If the sample cannot promise that, the statement
            runs on the tables, and the answer is exact.

    Returns:
        The select's rows, with an Estimate in place of each aggregate. With GROUP BY, groups
        that are too rare to be in the sample are missing.

    Raises:
        ArgumentError: The SQL, a name in it or another argument is mistaken.
        UnsupportedError: It is no SELECT, or without `within` a stored sample cannot answer it.
        Error: The database cannot be read.

    Example:
        >>> import duckdb
        >>> from sqlsample import planner
        >>> con = duckdb.connect()
        >>> con.sql("SELECT i AS id, i % 200 AS total FROM range(100000) r(i)").create("orders")
        >>> _ = planner.analyze(con, "orders")
        >>> [row] = planner.estimate(con, "SELECT avg(total) AS mean FROM orders")
        >>> 95 < row.mean.value < 105
        True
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
    try:
        with (
            translate_errors(function),
            open_database(function, engine, stmt, allow_postgresql=True) as db,
        ):
            compiled = compile_(db, stmt, parameters)
            db.provide_functions(compiled.sql)
            return answer(db, compiled, confidence, within)
    except Unsupported as refusal:
        raise UnsupportedError(f"{function}: {refusal}") from refusal.__cause__
