"""How text cells are read as numbers, for a filter or a weight. The cells stay as they are."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from sqlsample.core.errors import ArgumentError
from sqlsample.core.messages import option
from sqlsample.engines.quoting import literal

MISSING = ("", "NA", "N/A", "NULL", "NAN", "NONE", "#N/A", "\\N")
#: The kinds of number that are not read as doubles.
EXACT = ("integer", "decimal")
_SPACES = " \u00a0\u202f'"


def _pattern(decimal: str, grouped: bool) -> str:
    mark, other = (r"\.", ",") if decimal == "point" else (",", ".")
    whole = rf"(\d+|[1-9]\d?\d?([{other}{_SPACES}]\d\d\d)+)" if grouped else r"\d+"
    return rf"[-+]?(({whole}({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?|[iI]nf(inity)?)"


def present(cells: Iterable[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip().upper() not in MISSING]


def _all_match(cells: list[str], decimal: str, grouped: bool = True) -> bool:
    return all(map(re.compile(_pattern(decimal, grouped), re.A).fullmatch, cells))


def _marks(cells: list[str]) -> list[str]:
    return [decimal for decimal in ("point", "comma") if _all_match(cells, decimal)]


def are_numbers(cells: Iterable[str]) -> bool:
    cells = present(cells)
    return bool(cells and _marks(cells))


def are_quantities(cells: list[str]) -> bool:
    """Numbers, but not codes such as 007."""
    return are_numbers(cells) and not any(re.match(r"\s*0\d", cell) for cell in cells)


def _decimal(name: str, cells: list[str], table: list[list[str]], delimiter: str) -> str:
    if len(marks := _marks(cells)) == 1:
        return marks[0]
    elsewhere = {marks[0] for column in table if len(marks := _marks(present(column))) == 1}
    if len(elsewhere) == 1:
        return elsewhere.pop()
    for cell in cells:
        if ("," in cell or ("." in cell and delimiter == ";")) and _marks([cell]):
            raise ArgumentError(
                f"column {name!r} has {cell!r}, whose mark may be a decimal or a thousands one; "
                f"pass {option('decimal', 'point')} or {option('decimal', 'comma')}"
            )
    return "comma" if delimiter == ";" else "point"


class Spelling(NamedTuple):
    """How the numbers of a column are written."""

    decimal: str
    has_thousands: bool
    #: Whether they are whole, and so long that a double would round them.
    are_identifiers: bool

    @classmethod
    def of(
        cls, name: str, own: list[str], table: list[list[str]], delimiter: str, given: str | None
    ) -> "Spelling":
        """`own` has the column's first cells, and `table` those of all."""
        cells = [each for each in present(own) if _marks([each])]
        decimal = given or _decimal(name, cells, table, delimiter)
        are_whole = all(re.fullmatch(r"-?\d{1,38}", cell) for cell in cells)
        has_thousands = bool(given) or not _all_match(cells, decimal, grouped=False)
        return cls(decimal, has_thousands, are_whole and max(map(len, cells), default=0) > 15)

    def matches_sql(self, cell: str) -> str:
        pattern = _pattern(self.decimal, self.has_thousands)
        return f"regexp_full_match(trim({cell}), {literal(pattern)})"

    def plain_sql(self, cell: str) -> str:
        """A cell that matches, as DuckDB's casts read numbers."""
        if (self.decimal, self.has_thousands) == ("point", False):
            return f"trim({cell})"
        dropped = (("," if self.decimal == "point" else ".") + _SPACES) * self.has_thousands
        return f"replace(translate(trim({cell}), {literal(dropped)}, ''), ',', '.')"

    def number_sql(self, cell: str, kind: str) -> str:
        """Its value, or NULL. `kind` is "number" or one of EXACT."""
        if self.are_identifiers or kind == "integer":
            matches = rf"regexp_full_match(trim({cell}), '[-+]?\d+')"
            return f"CASE WHEN {matches} THEN CAST(trim({cell}) AS HUGEINT) END"
        if kind == "decimal":
            value = f"TRY_CAST({self.plain_sql(cell)} AS DECIMAL(38, 12))"
            is_plain = f"TRY_CAST({cell} AS BIGINT)::VARCHAR = {cell}"
            plain = f"WHEN {is_plain} THEN TRY_CAST({cell} AS BIGINT)"
            return f"CASE {plain} WHEN {self.matches_sql(cell)} THEN {value} END"
        quick = f"TRY_CAST({cell} AS DOUBLE)"
        shortcut = f"WHEN isfinite({quick}) THEN {quick}" if self.decimal == "point" else ""
        value = f"CAST({self.plain_sql(cell)} AS DOUBLE)"
        return f"CASE {shortcut} WHEN {self.matches_sql(cell)} THEN {value} END"


def key_sql(cell: str) -> str:
    """A plain integer is ranked as that integer, so that a text file gives the sample that the
    same table gives in a database. Repeatable samples depend on this: it must never change."""
    cell = f"nullif({cell}, '')"
    integer = f"TRY_CAST({cell} AS BIGINT)"
    digits = f"lpad(hex({integer}), 16, '0')"
    swapped = f"regexp_replace({digits}, '{'(..)' * 8}', '" + r"\8\7\6\5\4\3\2\1')"
    return f"CASE WHEN {integer}::VARCHAR = {cell} THEN unhex({swapped}) ELSE encode({cell}) END"
