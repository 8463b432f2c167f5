"""Gives every placeholder a name of ours, so that pieces of a statement can be moved or dropped."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sqlsample.core.errors import ArgumentError
from sqlsample.planner._parser.errors import Unsupported

_PREFIX = "sqlsample_p"
_OURS = re.compile(rf"[:$]({_PREFIX}\d+)")

_COMMON = r"""(?P<comment>--[^\n]*|/\*)|(?P<end>;)|'(?:[^']|'')*'|"(?:[^"]|"")*"|"""
_STRINGS = r"[eE]'(?:[^'\\]|\\.|'')*'|(?P<tag>\$(?:[^\W\d]\w*)?\$)(?s:.*?)(?P=tag)|"
_PIECES = {
    "sqlite": re.compile(
        _COMMON + r"`(?:[^`]|``)*`|\[[^\]]*\]|\w[\w$]*|\?(?P<number>\d*)|[:@$](?P<name>\w+)"
    ),
    "duckdb": re.compile(
        _COMMON
        + _STRINGS
        + r"\w[\w$]*|(?:\?|\$(?=\d))(?P<number>\d*)|(?:\$|(?<=[\s(,=<>+*/|-]):)(?P<name>\w+)"
    ),
}
_PIECES["postgresql"] = _PIECES["duckdb"]
_OF_PSYCOPG = re.compile(r"%(?:%|(?:\((?P<name>[^)]+)\))?[sbt])")
_LOCK = re.compile(
    r"\bFOR\s+(?:(?:NO\s+KEY\s+)?UPDATE|(?:KEY\s+)?SHARE)\b"
    r"(?:\s+OF\s+[\w\"]+(?:\s*,\s*[\w\"]+)*)?(?:\s+NOWAIT|\s+SKIP\s+LOCKED)?",
    re.I,
)


class BoundStatement(NamedTuple):
    #: One statement, without comments.
    sql: str
    values: dict[str, Any]

    def used_in(self, sql: str) -> dict[str, Any]:
        """DuckDB refuses a value that the statement has no place for."""
        if not self.values:
            return {}
        return {name: self.values[name] for name in _OURS.findall(sql) if name in self.values}

    def in_order(self, sql: str) -> tuple[str, tuple[Any, ...]]:
        """With ? for each value, since SQLite takes quadratic time to look many names up."""
        return _OURS.sub("?", sql), tuple(self.values[name] for name in _OURS.findall(sql))


def placeholder(engine: str, name: str) -> str:
    return f"{'$' if engine == 'duckdb' else ':'}{name}"


def bind(function: str, engine: str, sql: str, parameters: object) -> BoundStatement:
    given: Any = () if parameters is None else parameters
    if isinstance(given, str | bytes) or not isinstance(given, Sequence | Mapping):
        raise ArgumentError(f"{function}: parameters must be a list or a dict, got {given!r}")
    sql = sql.removeprefix("\N{BYTE ORDER MARK}")
    operators = ["?"] if engine == "postgresql" else []
    if engine == "postgresql" and parameters is not None:
        sql, given = _from_psycopg(function, sql, given)
        is_numbered = any(match["number"] for match in _PIECES[engine].finditer(sql))
        if isinstance(given, Sequence) and given and not is_numbered:
            operators = []
    names = given if isinstance(given, Mapping) else ()
    pieces, values, start, at, highest = [], {}, 0, 0, 0
    numbers: dict[str, int] = {}  # a named placeholder has a number too, as SQLite gives it

    while match := _PIECES[engine].search(sql, at):
        at, name = match.end(), match["name"]
        if match["comment"] or match["end"]:
            new = " " if match["comment"] else "\0"
            at = _end_of_comment(sql, at, nests=engine != "sqlite") if match[0] == "/*" else at
        elif engine == "postgresql" and (lock := _LOCK.match(sql, match.start())):
            new, at = " ", lock.end()  # an estimate locks nothing
        elif (name is None and match["number"] is None) or match[0] in operators:
            continue
        elif engine != "sqlite" and match[0][0] == ":" and name not in names:
            continue  # it belongs to a slice or a struct
        else:
            number = int(match["number"] or highest + 1)
            number = numbers.setdefault(name, number) if name else number
            highest = max(highest, number)
            values[f"{_PREFIX}{number}"] = _value(function, given, name, number)
            new = f" {placeholder(engine, f'{_PREFIX}{number}')} "
        pieces += [sql[start : match.start()], new]
        start = at

    text = "".join([*pieces, sql[start:]]).rstrip("\0 \t\r\n")
    if "\0" in text:
        raise Unsupported("more than one statement", "pass one SELECT")
    if isinstance(given, Sequence) and len(given) > highest:
        hint = "; a %s inside quotes is no placeholder" if "%s" in text else ""
        raise ArgumentError(
            f"{function}: the statement takes {highest} parameters, and {len(given)} were given"
            + hint
        )
    return BoundStatement(text, values)


def _from_psycopg(function: str, sql: str, given: Any) -> tuple[str, Any]:
    """Turns %s and %(name)s into $1 and so on, and %% into %, if the statement has any of them."""
    blanked = _PIECES["postgresql"].sub(lambda m: " " if m[0][0] in "'\"-" else m[0], sql)
    if "%%" not in sql and not _OF_PSYCOPG.search(blanked):
        return sql, given
    values: list[Any] = []
    numbers: dict[str | int, int] = {}

    def numbered(match: re.Match[str]) -> str:
        if match[0] == "%%":
            return "%"
        key = match["name"] or len(values)
        if key not in numbers:
            values.append(_value(function, given, match["name"], len(values) + 1))
            numbers[key] = len(values)
        return f"${numbers[key]} "

    sql = _OF_PSYCOPG.sub(numbered, sql)
    return sql, values if isinstance(given, Mapping) and values else given


def outside_quotes(engine: str, statement: BoundStatement) -> str:
    """Its text, with a 0 for each string and quoted name."""
    return _PIECES[engine].sub(
        lambda match: match[0] if re.fullmatch(r"\w[\w$]*", match[0]) else " 0 ", statement.sql
    )


def _value(function: str, given: Any, name: str | None, number: int) -> Any:
    if isinstance(given, Mapping):
        if (name or str(number)) in given:
            return given[name or str(number)]
        wanted = repr(name) if name else "a ?, which needs a list"
        raise ArgumentError(f"{function}: parameters has no value for {wanted}")
    if 1 <= number <= len(given):
        return given[number - 1]
    raise ArgumentError(f"{function}: parameters has no value for placeholder {name or number!r}")


def _end_of_comment(sql: str, at: int, *, nests: bool) -> int:
    depth = 1
    for mark in re.compile(r"/\*|\*/" if nests else r"\*/").finditer(sql, at):
        depth += 1 if mark[0] == "/*" else -1
        if depth == 0:
            return mark.end()
    return len(sql)
