"""A stretch of a statement's text, which can be split where its tokens allow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sqlglot.dialects import Dialect

from sqlsample.db import fold
from sqlsample.planner._parser.compat import Token, TokenType, dialect

_OPENING = (TokenType.L_PAREN, TokenType.L_BRACKET, TokenType.L_BRACE)
_CLOSING = (TokenType.R_PAREN, TokenType.R_BRACKET, TokenType.R_BRACE)
_STARTS_A_SELECT = (TokenType.SELECT, TokenType.WITH, TokenType.FROM)


class Edit(NamedTuple):
    """New text in place of the statement's characters from `start` up to `end`."""

    start: int
    end: int
    text: str


class Call(NamedTuple):
    name: str
    arguments: "TokenSpan"
    filter: "TokenSpan | None"
    is_window: bool


@dataclass(frozen=True)
class TokenSpan:
    sql: str
    tokens: Sequence[Token]

    @classmethod
    def of(cls, sql: str, engine: str) -> "TokenSpan":
        return cls(sql, Dialect.get_or_raise(dialect(engine)).tokenize(sql))

    def __len__(self) -> int:
        return len(self.tokens)

    def __getitem__(self, part: slice) -> "TokenSpan":
        return TokenSpan(self.sql, self.tokens[part])

    def __str__(self) -> str:
        return self.edited(())

    @property
    def start(self) -> int:
        return self.tokens[0].start

    @property
    def end(self) -> int:
        return self.tokens[-1].end + 1

    def edited(self, edits: Sequence[Edit]) -> str:
        """With those of the edits that lie in it, which are in order."""
        if not self.tokens:
            return ""
        pieces, at = [], self.start
        for edit in edits:
            if self.start <= edit.start and edit.end <= self.end:
                pieces += [self.sql[at : edit.start], edit.text]
                at = edit.end
        return "".join([*pieces, self.sql[at : self.end]])

    def kind(self, i: int) -> TokenType | None:
        return self.tokens[i].token_type if 0 <= i < len(self.tokens) else None

    def word(self, i: int) -> str:
        """A token as it was written, in upper case."""
        return str(self[i : i + 1]).upper() if 0 <= i < len(self.tokens) else ""

    @property
    def is_select(self) -> bool:
        return self.kind(0) in _STARTS_A_SELECT

    def closing(self, opening: int) -> int:
        depth = 0
        for i in range(opening, len(self)):
            kind = self.tokens[i].token_type
            depth += (kind in _OPENING) - (kind in _CLOSING)
            if depth == 0:
                return i
        return len(self)

    def outer(self) -> Iterator[tuple[int, TokenType]]:
        """The tokens that no bracket encloses, with their places."""
        i = 0
        while i < len(self):
            kind = self.tokens[i].token_type
            yield i, kind
            i = self.closing(i) + 1 if kind in _OPENING else i + 1

    def _cut(self, places: list[int]) -> list["TokenSpan"]:
        starts, ends = [-1, *places], [*places, len(self)]
        return [self[start + 1 : end] for start, end in zip(starts, ends, strict=True)]

    def listed(self) -> list["TokenSpan"]:
        """What its commas part. DuckDB allows one at the end."""
        commas = [i for i, kind in self.outer() if kind is TokenType.COMMA]
        return [part for part in self._cut(commas) if part]

    def conjuncts(self) -> list["TokenSpan"]:
        """The conditions that must all hold for this one to."""
        if self.kind(0) is TokenType.L_PAREN and self.closing(0) == len(self) - 1:
            return [self] if self[1:].is_select else self[1:-1].conjuncts()
        places, is_between = [], False
        for i, kind in self.outer():
            if kind in (TokenType.OR, TokenType.CASE):
                return [self]
            if kind is TokenType.AND and not is_between:
                places.append(i)
            if kind in (TokenType.AND, TokenType.BETWEEN):
                is_between = kind is TokenType.BETWEEN
        if not places:
            return [self]
        return [each for part in self._cut(places) for each in part.conjuncts()]

    def select_around(self, position: int) -> "TokenSpan | None":
        """The innermost select in parentheses that holds the character at a position."""
        for i, kind in self.outer():
            if kind in _OPENING and self.tokens[i].start < position:
                inside = self[i + 1 : self.closing(i)]
                if inside and position < inside.end:
                    found = inside.select_around(position)
                    return found or (inside if inside.is_select else None)
        return None

    def calls(self) -> Iterator[Call]:
        """What looks like a call of a function, from left to right, other than in a subquery."""
        for i, kind in self.outer():
            if kind not in _OPENING:
                continue
            end = self.closing(i)
            inside = self[i + 1 : end]
            if inside.is_select and any(k is TokenType.FROM for _, k in inside.outer()):
                continue
            if kind is TokenType.L_PAREN and i and self.word(i - 1).strip('"').isidentifier():
                condition = None
                if self.word(end + 1) == "FILTER" and self.kind(end + 2) is TokenType.L_PAREN:
                    start, end = end + 3, self.closing(end + 2)
                    condition = self[start + (self.kind(start) is TokenType.WHERE) : end]
                name = fold(self.tokens[i - 1].text)
                if name not in ("filter", "over"):
                    yield Call(name, inside, condition, self.word(end + 1) == "OVER")
            yield from inside.calls()
