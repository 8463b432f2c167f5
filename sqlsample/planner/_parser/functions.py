"""Whether an expression gives one value for each row. Only the engine knows all its functions."""

from typing import Literal

from sqlsample.db import Database
from sqlsample.planner._parser.tokens import TokenSpan

Effect = Literal["aggregate", "window", "unnest"]

#: DuckDB refuses macros that go deeper than its own limit; ours only has to end the search.
_DEEPEST_MACRO = 8


def effects(db: Database, text: TokenSpan, depth: int = 0) -> set[Effect]:
    found: set[Effect] = set()
    for call in text.calls():
        if call.is_window:
            found.add("window")
        elif not (db.engine == "sqlite" and _is_least_or_greatest(call.name, call.arguments)):
            function = db.describe_function(call.name)
            if function.is_aggregate:
                found.add("aggregate")
            if function.returns_set:
                found.add("unnest")
            for definition in function.definitions if depth < _DEEPEST_MACRO else ():
                found |= effects(db, TokenSpan.of(definition, db.engine), depth + 1)
    return found


def _is_least_or_greatest(name: str, arguments: TokenSpan) -> bool:
    return name in ("min", "max") and len(arguments.listed()) > 1
