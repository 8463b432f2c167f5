"""How text cells are read as numbers, for a filter or a weight. The cells stay as they are."""

import re
from collections.abc import Iterable

from sqlsample.core.errors import ArgumentError
from sqlsample.core.messages import option
from sqlsample.engines.quoting import literal

MISSING = ("", "NA", "N/A", "NULL", "NAN", "NONE", "#N/A", "\\N")
_SPACES = " \u00a0\u202f'"


def _pattern(decimal: str, grouped: bool) -> str:
    mark, other = (r"\.", ",") if decimal == "point" else (",", ".")
    whole = rf"(\d+|[1-9]\d?\d?([{other}{_SPACES}]\d\d\d)+)" if grouped else r"\d+"
    return rf"[-+]?({whole}({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?"


def _present(cells: Iterable[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip().upper() not in MISSING]


def _all_match(cells: list[str], decimal: str, grouped: bool = True) -> bool:
    return all(map(re.compile(_pattern(decimal, grouped), re.A).fullmatch, cells))


def _marks(cells: list[str]) -> list[str]:
    return [decimal for decimal in ("point", "comma") if _all_match(cells, decimal)]


def are_numbers(cells: Iterable[str]) -> bool:
    cells = _present(cells)
    return bool(cells and _marks(cells))


def are_quantities(cells: list[str]) -> bool:
    """Numbers, but not codes such as 007."""
    return are_numbers(cells) and not any(re.match(r"\s*0\d", cell) for cell in cells)


def _decimal(name: str, cells: list[str], table: list[list[str]], delimiter: str) -> str:
    if len(marks := _marks(cells)) == 1:
        return marks[0]
    elsewhere = {marks[0] for column in table if len(marks := _marks(_present(column))) == 1}
    if len(elsewhere) == 1:
        return elsewhere.pop()
    for cell in cells:
        if ("," in cell or ("." in cell and delimiter == ";")) and _marks([cell]):
            raise ArgumentError(
                f"column {name!r} has {cell!r}, whose mark may be a decimal or a thousands one; "
                f"pass {option('decimal', 'point')} or {option('decimal', 'comma')}"
            )
    return "comma" if delimiter == ";" else "point"


def number_sql(
    cell: str, name: str, own: list[str], table: list[list[str]], delimiter: str, given: str | None
) -> str:
    """SQL for `cell` as a number, or NULL. `own` has its column's first cells, and `table` all."""
    cells = [each for each in _present(own) if _marks([each])]
    decimal = given or _decimal(name, cells, table, delimiter)
    grouped = bool(given) or not _all_match(cells, decimal, grouped=False)
    dropped = (("," if decimal == "point" else ".") + _SPACES) * grouped
    plain = f"replace(translate(trim({cell}), {literal(dropped)}, ''), ',', '.')"
    pattern, type_ = _pattern(decimal, grouped), "DOUBLE"
    if cells and all(re.fullmatch(r"-?\d{1,38}", c) for c in cells) and max(map(len, cells)) > 15:
        pattern, type_ = r"[-+]?\d+", "HUGEINT"  # identifiers that a double would round
    quick = f"TRY_CAST({cell} AS DOUBLE)"
    shortcut = (
        f"WHEN isfinite({quick}) THEN {quick}" if (decimal, type_) == ("point", "DOUBLE") else ""
    )
    return f"""CASE {shortcut}
        WHEN regexp_full_match(trim({cell}), {literal(pattern)}) THEN CAST({plain} AS {type_})
    END"""


def key_sql(cell: str) -> str:
    """A plain integer is ranked as that integer, so that a text file gives the sample that the
    same table gives in a database. Repeatable samples depend on this: it must never change."""
    integer = f"TRY_CAST({cell} AS BIGINT)"
    digits = f"lpad(hex({integer}), 16, '0')"
    swapped = f"regexp_replace({digits}, '{'(..)' * 8}', '" + r"\8\7\6\5\4\3\2\1')"
    return f"CASE WHEN {integer}::VARCHAR = {cell} THEN unhex({swapped}) ELSE encode({cell}) END"
