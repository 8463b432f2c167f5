"""Recognises DuckDB SQL that gives the same rows each time. A macro may hide random()."""

import re
from functools import cache

from sqlsample.sources import workspace

#: Words that stand before a parenthesis, and are no call.
_SYNTAX = re.compile(
    """and|or|not|in|is|between|i?like|any|all|exists|case|when|then|else|(try_)?cast|as|coalesce
    |extract|decimal|numeric|varchar|select|from|where|join|on|using|by|having""",
    re.VERBOSE,
)
#: Text, comments and quoted names, each of which may hold the others' marks.
_QUOTED = re.compile(r"""'[^']*'|--.*|/\*(?s:.*?)\*/|"((?:[^"]|"")*)"|\$(\w*)\$(?s:.*?)\$\2\$""")


def _as_a_word(found: re.Match[str]) -> str:
    return " " if found[1] is None else " " + re.sub(r"\W", "_", found[1]) + " "


@cache
def _stable_functions() -> frozenset[str]:
    listing = """SELECT lower(function_name) FROM duckdb_functions() GROUP BY ALL
        HAVING bool_and(internal AND stability IS DISTINCT FROM 'VOLATILE')"""
    return frozenset(name for (name,) in workspace.connect().execute(listing).fetchall())


def is_deterministic(sql: str) -> bool:
    """True only if it calls nothing but DuckDB's own stable functions, and leaves no row to
    chance."""
    sql = _QUOTED.sub(_as_a_word, sql.lower())
    if re.search(r"\b(sample|tablesample|limit|over|distinct on)\b", sql):
        return False
    called = {name for name in re.findall(r"(\w+)\s*\(", sql) if not _SYNTAX.fullmatch(name)}
    return not called or called <= _stable_functions()
