"""Reads the little that has to be known about SQL that SQLAlchemy has rendered."""

import re
from collections.abc import Callable
from typing import NamedTuple

_QUOTED = r"""'(?:[^']|'')*'|"(?:[^"]|"")*"|`(?:[^`]|``)*`"""
_TOKEN = re.compile(rf"{_QUOTED}|--.*|/\*(?s:.*?)\*/|[()\[\]{{}},]")
_NAME = r"""[^\W\d][\w$]*|"(?:[^"]|"")+"|`(?:[^`]|``)+`"""
_ALIASED = re.compile(rf"(.*\S)\s+AS\s+({_NAME})", re.I | re.S)
_DOTTED = re.compile(rf"(?:(?:{_NAME}|__\[SCHEMA_\w+\])\.)*({_NAME})")
_FIELD = re.compile(rf"\(.*\)\.({_NAME})", re.S)
_LONE_NAME = re.compile(
    rf"""'(?:[^']|'')*'|%\(.*?\)s|(?i:\b(?:COLLATE|AS)\s+)(?:{_NAME})
    |(?<![.:\w$])((?>{_NAME}))(?!\s*[.(])|{_NAME}""",
    re.VERBOSE,
)
_KEYWORD = re.compile(r"null|true|false|user|local(time|timestamp)|(current|session)_\w+", re.I)
_DISTINCT = re.compile(r"DISTINCT\b\s*", re.I)
_STAR = re.compile(rf"(?:(?:{_NAME})\.)*\*|.*\bCOLUMNS\s*\(|.*\.\*$", re.I | re.S)
_SORT = re.compile(r"(.*?)((?:\s+(?:ASC|DESC))?(?:\s+NULLS\s+(?:FIRST|LAST))?)", re.I | re.S)


def split_list(sql: str) -> list[str]:
    """The items of a list with commas."""
    items, start, depth = [], 0, 0
    for token in _TOKEN.finditer(sql):
        if token[0] in "([{":
            depth += 1
        elif token[0] in ")]}":
            depth -= 1
        elif token[0] == "," and depth == 0:
            items.append(sql[start : token.start()])
            start = token.end()
    return [item.strip() for item in [*items, sql[start:]]]


def replace_names(sql: str, replacement: Callable[[str], str | None]) -> str:
    """Those that stand alone: not a function's, a parameter's, or one with a dot beside it."""

    def replace(found: re.Match[str]) -> str:
        return (found[1] and replacement(found[1])) or found[0]

    return sql if re.search(r"(?i)\bSELECT\b", sql) else _LONE_NAME.sub(replace, sql)


class Output(NamedTuple):
    """An item of a select list."""

    expression: str
    name: str | None  # as it is written; None if the database makes one up
    is_star: bool
    makes_distinct: bool  # as in select(distinct(column))

    @classmethod
    def of(cls, sql: str) -> "Output":
        distinct = _DISTINCT.match(sql)
        expression, name = sql[distinct.end() if distinct else 0 :], None
        if aliased := _ALIASED.fullmatch(expression):
            expression, name = aliased[1], aliased[2]
        elif (dotted := _DOTTED.fullmatch(expression)) and not _KEYWORD.fullmatch(expression):
            name = dotted[1]
        elif field := _FIELD.fullmatch(expression):  # of a composite value
            name = field[1]
        return cls(expression, name, bool(_STAR.match(expression)), bool(distinct))

    def is_called(self, sql: str) -> bool:
        if self.name is None or not re.fullmatch(_NAME, sql):
            return False
        return _folded(self.name) == _folded(sql)


def _folded(name: str) -> str:
    return name[1:-1] if name[0] in '"`' else name.lower()


class Sort(NamedTuple):
    """An item of an ORDER BY."""

    expression: str
    direction: str  # empty, or such as " DESC NULLS LAST"

    @classmethod
    def of(cls, sql: str) -> "Sort":
        found = _SORT.fullmatch(sql)
        assert found  # every part of the pattern may be empty
        return cls(found[1], found[2])

    def __str__(self) -> str:
        return self.expression + self.direction
