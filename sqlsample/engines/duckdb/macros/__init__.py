"""The macro backend: every function as a temporary macro over DuckDB's own aggregates.

It serves DuckDB 1.x, and a database that was opened before the import.
"""

import re
from collections.abc import Callable
from functools import cache

from duckdb import DuckDBPyConnection

from sqlsample.core.aggregates import AGGREGATES, Aggregate
from sqlsample.core.keyed import RandomBy
from sqlsample.engines.duckdb.macros import keyed, unseeded
from sqlsample.engines.duckdb.macros.lambdas import qualified

_BODIES: dict[str, Callable[..., str]] = {
    "RESERVOIR": unseeded.reservoir,
    "RESERVOIR_ONE": unseeded.reservoir_one,
    "RESERVOIR_WEIGHTED": unseeded.reservoir_weighted,
    "RESERVOIR_CHOICES": unseeded.reservoir_choices,
    "RESERVOIR_MERGE": unseeded.reservoir_merge,
    "RESERVOIR_BY": keyed.reservoir_by,
    "RANDOM_BY": keyed.random_by,
}


@cache
def _definitions() -> dict[str, str]:
    """Each macro's parameters and body. One may call those that come before it."""
    definitions = keyed.helpers()
    functions: list[type[Aggregate | RandomBy]] = [*AGGREGATES, RandomBy]
    for function in functions:
        parameters = function.parameters
        declared = ", ".join("seed := 0" if each == "seed" else each for each in parameters)
        body = _BODIES[function.name](*parameters)
        definitions[function.name.lower()] = f"({declared}) AS {body}"
    return {name: qualified(definition) for name, definition in definitions.items()}


def called_in(sql: str) -> list[str]:
    """The macros that some SQL may call, itself or through another."""
    called: list[str] = []
    for name, definition in reversed(_definitions().items()):
        if re.search(rf"\b{name}\b", sql, re.IGNORECASE):
            called.append(name)
            sql += f" {definition}"
    return called


def create(con: DuckDBPyConnection, names: list[str] | None = None) -> None:
    """By default, all of them."""
    for name, definition in _definitions().items():
        if names is None or name in names:
            con.execute(f"CREATE OR REPLACE TEMP MACRO {name}{definition}")
