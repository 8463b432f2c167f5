"""Gives text cells the types that a filter or a weight needs. docs/files.md states the rule."""

import datetime
import json
import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import filterfalse
from numbers import Number
from typing import TYPE_CHECKING, Any, Protocol

from sqlsample.core.errors import ArgumentError
from sqlsample.core.messages import option
from sqlsample.db.names import find_column, no_such
from sqlsample.engines.quoting import literal, quote, unique
from sqlsample.sources.group_names import TypedName
from sqlsample.sources.options import Options
from sqlsample.sources.results import RawJson
from sqlsample.sources.text import datetimes, numbers

if TYPE_CHECKING:
    from sqlsample.sources.text.filters import Use

#: The name of each column's cells, as written, in the rows that a reader gives.
CELL = "sqlsample_{}"


class Reader(Protocol):
    names: list[str]
    #: The first cells of each column, and of any keys within them that `within` has found.
    cells: list[list[str]]
    #: None for JSON, in which an empty string is not NULL.
    delimiter: str | None
    has_lists: bool

    def within(self, position: int, keys: tuple[str, ...]) -> int | None:
        """The position in `cells` of what lies under these keys of a column."""


@dataclass
class TextColumn:
    name: str
    sql: str
    first_cells: list[str]
    reader: Reader
    options: Options
    #: What a filter itself tests for, as in `amount <> 'unknown'`, is no stray cell.
    expected: tuple[str, ...] = ()

    @cached_property
    def _missing(self) -> list[str]:
        given = (*self.options.text.null, *self.expected)
        return [*numbers.MISSING, *(text.strip().upper() for text in given)]

    @cached_property
    def present(self) -> list[str]:
        return [c.strip() for c in self.first_cells if c.strip().upper() not in self._missing]

    @cached_property
    def kind(self) -> str:
        """What most of its first cells are."""
        if self.is_declared_text or not self.present:
            return "text"
        half = len(self.present) / 2
        counts = ((kind, sum(map(test, self.present))) for kind, test in self._tests.items())
        return next((kind for kind, count in counts if count >= half), "text")

    @property
    def _tests(self) -> dict[str, Callable[[str], bool]]:
        return {
            "time": self.is_time,
            "clock": datetimes.is_clock,
            "number": lambda cell: numbers.are_numbers([cell]),
            "list": lambda cell: self.reader.has_lists and cell.startswith("["),
        }

    @property
    def is_declared_text(self) -> bool:
        return self.name.strip().casefold() in (
            n.strip().casefold() for n in self.options.text.text
        )

    @property
    def _format(self) -> str | None:
        dates = self.options.text.dates
        return dates if dates not in datetimes.ORDERS else None

    def is_time(self, cell: str) -> bool:
        if not self._format:
            return bool(datetimes.orders_of(cell))
        try:
            datetime.datetime.strptime(cell, self._format)
        except ValueError:
            return False
        return True

    def type_for(self, use: "Use") -> str:
        texts = [other for other in use.others if isinstance(other, str)]
        if self.kind == "list":
            return "text" if use.need == "text" and not use.takes_lists else "list"
        if use.need == "text" or self.is_declared_text:
            return "text"
        if use.given_to in (
            "cast",
            "trycast",
        ):  # the filter converts it as it sees fit, unless we know its spelling
            is_ours = self.kind == use.need and not self._stray(self.kind)
            return self.kind if is_ours else "text"
        if any(isinstance(other, datetime.date | datetime.time) for other in use.others):
            return "clock" if self.kind == "clock" else "time"
        if use.need in ("number", "time"):
            return self.kind if self.kind == "clock" else use.need
        if any(isinstance(each, Number) and not isinstance(each, bool) for each in use.others):
            return "number"
        if use.need == "order":
            return self._type_for_ordering(texts)
        if self.kind == "time" and texts and all(map(datetimes.is_iso, texts)):
            return "time"
        if self.kind == "clock" and texts and all(map(datetimes.is_clock, texts)):
            return "clock"
        if texts or self.kind == "text" or self._stray(self.kind):
            return "text"
        if self.kind == "number":
            return "number" if numbers.are_quantities(self.present) else "text"
        return self.kind if use.need == "equal" else "text"

    def _type_for_ordering(self, texts: list[str]) -> str:
        is_partial = self.kind == "time" and texts and not any(map(datetimes.orders_of, texts))
        if is_partial and all(map(datetimes.is_iso, self.present)):
            return "text"  # as with '2024-03', for which text order is right
        if self.kind != "text":
            return self.kind
        if not self.is_declared_text:
            if any(map(datetimes.orders_of, texts)):
                return "time"
            if any(numbers.are_numbers([text]) for text in texts):
                return "number"
        note = f"compared {self.name!r} as text, letter by letter"
        if self.present and note not in self.options.notes:
            self.options.notes.append(note)
        return "text"

    @property
    def is_boolean(self) -> bool:
        return bool(self.present) and all(c.lower() in ("true", "false") for c in self.present)

    def number_kind(self, use: "Use") -> str:
        """A double will do, unless whole numbers are divided, or a long one has to be exact."""
        if not all(re.fullmatch(r"[-+]?\d{1,18}", cell) for cell in self.present):
            return "number"
        if use.given_to == "intdiv" or use.given_to.startswith("bitwise"):
            return "integer"
        has_a_long_one = re.search(r"\d{16}", f"{self.options.where} {self.options.parameters}")
        is_compared_with_any = use.need == "equal" and not use.others
        return (
            "decimal"
            if has_a_long_one or is_compared_with_any or use.given_to == "mod"
            else "number"
        )

    def _stray(self, kind: str) -> str | None:
        """One of the first cells that is not of this kind."""
        return next(filterfalse(self._tests[kind], self.present), None)

    @property
    def text(self) -> str:
        """Less the space that a file may have after every delimiter."""
        filled = [cell for cell in self.first_cells if cell]
        is_spaced = self.reader.delimiter and filled and all(cell[0] == " " for cell in filled)
        return f"nullif(ltrim({self.sql}), '')" if is_spaced else self.sql

    def typed(self, kind: str, *, zoned: bool = False) -> str:
        """A cell that is neither of this type nor missing is an error, or its row would silently
        not match."""
        if kind == "list":
            lists = [json.loads(cell) for cell in self.first_cells if type(cell) is RawJson]
            structure = _structure([each for each in lists if type(each) is list] or [[]])
            return f"from_json({self.sql}, {literal(json.dumps(structure))})"
        precise, kind = kind, "number" if kind in numbers.EXACT else kind
        what, remedy = {
            "number": ("a number", f", or {option('decimal')} if it has another decimal mark"),
            "time": ("a date", f", or {option('dates')} with its order or its strptime format"),
            "clock": ("a time of day", ""),
        }[kind]
        what = "a whole number" if precise == "integer" else what
        before = f"column {self.name!r} has '"
        after = f"', which is not {what}; pass {option('null')} with that text to treat it as "
        after += f"missing, {option('text', self.name)} to compare text{remedy}"
        if (stray := self._stray(kind)) is not None:
            raise ArgumentError(before + stray[:60] + after)
        failure = f"error({literal(before)} || left({self.sql}, 60) || {literal(after)})"
        otherwise = f"CASE WHEN {self.is_present_sql(self.sql)} THEN {failure} END"
        value = self._converted(precise)
        if self.options.text.null:  # which may look like a number, as -999 does
            value = f"CASE WHEN {self.is_present_sql(self.sql)} THEN {value} END"
        value = f"coalesce({value}, {otherwise})"
        is_zoned = kind == "time" and (zoned or datetimes.has_a_zone(self.present))
        return f"CAST({value} AS TIMESTAMPTZ)" if is_zoned else value

    def is_present_sql(self, cell: str) -> str:
        return f"upper(trim({cell})) NOT IN ({', '.join(map(literal, self._missing))})"

    def spelling(self) -> numbers.Spelling:
        context = self.reader.cells, self.reader.delimiter or ",", self.options.text.decimal
        found = numbers.Spelling.of(self.name, self.present, *context)
        is_open = found.has_thousands and not self.options.text.decimal
        if is_open and getattr(self.reader, "has_several_delimiters", False):
            raise ArgumentError(
                f"the files have different delimiters, and column {self.name!r} may have a "
                f"different decimal mark in each; sample them apart, or pass {option('decimal')}"
            )
        return found

    def _converted(self, kind: str) -> str:
        if kind == "number" or kind in numbers.EXACT:
            return self.spelling().number_sql(self.sql, kind)
        return (
            datetimes.clock_sql(self.sql)
            if kind == "clock"
            else datetimes.moment_sql(self.sql, self._order())
        )

    def _order(self) -> str | None:
        unclear = list(filter(datetimes.needs_an_order, self.present))
        if self.options.text.dates or not unclear:
            return self.options.text.dates
        orders = set.intersection(*map(datetimes.orders_of, unclear))
        if len(orders) == 1:
            return orders.pop()
        choices = " or ".join(
            option("dates", each) for each in datetimes.ORDERS if each in (orders or "mdy dmy")
        )
        raise ArgumentError(
            f"column {self.name!r} has {unclear[0]!r}, and its cells do not settle which is the "
            f"day and which the month; pass {choices}"
        )


def _words(values: list[object]) -> list[str]:
    texts = (value for value in values if isinstance(value, str))
    return [
        text for text in texts if not (datetimes.orders_of(text) or numbers.are_numbers([text]))
    ]


def _structure(values: list[Any]) -> Any:
    """The type of some JSON values, as `from_json` takes one."""
    present = [value for value in values if value is not None]
    kinds = set(map(type, present))
    if kinds == {list}:
        return [_structure([item for value in present for item in value])]
    if kinds == {dict}:
        keys = list(dict.fromkeys(key for value in present for key in value))
        if not keys or unique(keys) != keys:
            return "JSON"
        return {key: _structure([value.get(key) for value in present]) for key in keys}
    if kinds == {int} and max(map(abs, present)) > 2**53:
        return "HUGEINT"
    if kinds and kinds <= {int, float}:
        return "DOUBLE"
    return "BOOLEAN" if kinds == {bool} else "VARCHAR"


class TypedColumns:
    """Works out the SQL for the columns that the options name, and so which cells are needed."""

    def __init__(self, reader: Reader, options: Options) -> None:
        self._reader, self._options = reader, options
        self.needed: set[int] = set()
        #: The filter, in terms of cells and of the columns in `added`.
        self.where = options.where
        self.added: dict[str, str] = {}
        for name in options.text.text:
            find_column(name, reader.names)
        if options.where:
            names = unique(name.strip() for name in reader.names)
            self._read_filter(options.with_columns_listed(names).where or "", names)

    def _column(self, position: int, name: str | None = None, *expected: str) -> TextColumn:
        self.needed.add(position)
        reader, sql = self._reader, CELL.format(position)
        cells = reader.cells[position]
        return TextColumn(
            name or reader.names[position], sql, cells, reader, self._options, expected
        )

    def sql(self, position: int, role: str) -> str:
        column = self._column(position)
        if role == "weight":
            return column.typed("number")
        return numbers.key_sql(column.sql) if role == "key" else column.sql

    def comparable(self, position: int, cell: str, values: list[object]) -> list[str]:
        """The SQL that would stand for a cell in the filter `cell = value`, for each value."""
        from sqlsample.sources.text.filters import Use

        column = replace(self._column(position, None, *_words(values)), sql=cell)
        strays = tuple(word for word in column.expected if word.lower() not in ("true", "false"))
        is_boolean = replace(column, expected=strays).is_boolean
        whole = all(re.fullmatch(r"[-+]?\d{1,18}", each) for each in column.present)
        are_quantities = column.type_for(Use((), 0, 0, "equal")) == "number"
        typed = cache(lambda kind, is_zoned: column.typed(kind, zoned=is_zoned))

        def for_value(value: object) -> str:
            is_missing = value is None or value != value
            if is_boolean and str(value).lower() in ("true", "false", "1", "0"):
                return f"TRY_CAST(trim({cell}) AS BOOLEAN)"
            if isinstance(value, TypedName) and are_quantities and numbers.are_numbers([value]):
                return typed("decimal" if whole else "number", False)
            kind = "text" if is_missing else column.type_for(Use((), 0, 0, "equal", (value,)))
            if kind == "text":
                return f"coalesce({column.text}, '')" if value == "" else column.text
            kind = "decimal" if kind == "number" and whole and isinstance(value, int) else kind
            return typed(kind, datetimes.has_a_zone([str(value)]))

        return list(map(for_value, values))

    def _read_filter(self, where: str, names: list[str]) -> None:
        from sqlsample.sources.text import filters

        positions = {name.casefold(): i for i, name in enumerate(names)}
        uses = filters.uses(where, self._options.parameters)
        # The columns that are used in a way that was not found have their own type throughout.
        quoted, bare = self._options.words()
        words = re.findall(r"(\w+)\.\w+\(", where) if uses is not None else quoted + bare
        words += names if re.search(r"(?i)\bcolumns\s*\(", where) else []
        for word in {word.casefold() for word in words} & positions.keys():
            column = self._column(positions[word])
            is_text = column.kind == "text"
            self.added[word] = column.text if is_text else column.typed(column.kind)
        exact = [name.strip() for name in self._reader.names]
        by_path: dict[tuple[str, ...], list[Use]] = defaultdict(list)
        for use in uses or ():
            if use.path[0].casefold() in positions and not (use.is_nested and use.path[1:]):
                by_path[use.path].append(use)
        replacements: dict[tuple[int, int], str] = {}
        for path, own in by_path.items():
            position: Any = positions[path[0].casefold()]
            position = exact.index(path[0]) if path[0] in exact else position
            if path[1:] and (position := self._reader.within(position, path[1:])) is None:
                raise no_such("column", ".".join(path), self._reader.names)
            tested = [other for use in own if use.need == "equal" for other in use.others]
            column = self._column(position, ".".join(path), *_words(tested))
            for use in own:
                if use.is_nested:
                    self._offer(column, use)
                else:
                    replacements[use.start, use.end] = self._stand_in(column, use)
        for (start, end), sql in sorted(replacements.items(), reverse=True):
            where = where[:start] + sql + where[end:]
        self.where = where

    def _offer(self, column: TextColumn, use: "Use") -> None:
        """Under its own name, so that DuckDB takes it only if the subquery has none so named."""
        sql, quiet = column.text, replace(column, options=replace(self._options, notes=[]))
        with suppress(ArgumentError):
            sql = sql if (kind := quiet.type_for(use)) == "text" else quiet.typed(kind)
        self.added.setdefault(column.name.casefold(), sql)

    def _stand_in(self, column: TextColumn, use: "Use") -> str:
        kind = column.type_for(use)
        if kind == "text" and column.is_boolean and use.need != "text" and not use.others:
            return f"CASE WHEN {column.is_present_sql(column.sql)} THEN trim({column.sql}) END"
        if kind == "text":
            is_empty_null = self._reader.delimiter is not None
            return (
                f"coalesce({column.text}, '')"
                if "" in use.others and is_empty_null
                else column.text
            )
        texts = [other for other in use.others if isinstance(other, str)]
        for text in texts:
            if kind == "time" and not datetimes.is_iso(text):
                raise ArgumentError(
                    f"column {column.name!r} holds dates, so write {text!r} as a date such as "
                    f"'2024-03-31', or pass {option('text', column.name)} to compare text"
                )
            if kind == "number" and not numbers.are_numbers([text]):
                raise ArgumentError(
                    f"column {column.name!r} holds numbers, which {text!r} is not; pass "
                    f"{option('text', column.name)} to compare text"
                )
        kind = column.number_kind(use) if kind == "number" else kind
        name = f"{column.sql}_{kind}"
        if name not in self.added or datetimes.has_a_zone(texts):
            self.added[name] = column.typed(kind, zoned=datetimes.has_a_zone(texts))
        return quote(name)
