"""How text cells are read as dates and times. The patterns serve both Python and DuckDB."""

import calendar
import re
from collections.abc import Iterable

from sqlsample.engines.quoting import literal

ORDERS = ("mdy", "dmy", "ymd")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]

_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_DATE = rf"(\d{{4}}|{_DAY}|{_MONTH})[-/. ]+({_DAY}|{_MONTH})[-/., ]+(\d{{4}}|\d\d?)"
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)?"
_ZONE = r"(z|utc|gmt)?(?:([-+])(\d\d?):?(\d\d)?)?"
_MOMENT = rf"(?i)^{_WEEKDAY}{_DATE}(?:(?:[t:]|,? +){_CLOCK} ?{_ZONE})?$"
_PARTS = ("a", "b", "c", "hour", "minute", "second", "half", "utc", "sign", "hours", "minutes")


def _parse(cell: str) -> dict[str, str] | None:
    found = re.match(_MOMENT, cell.strip(), re.A)
    return found and dict(zip(_PARTS, found.groups(""), strict=True))


def _implied_order(parts: dict[str, str]) -> str | None:
    if len(parts["a"]) == 4 and parts["a"].isdecimal():
        return "ymd"
    return "mdy" if parts["a"][0].isalpha() else "dmy" if parts["b"][0].isalpha() else None


def _is_a_day(parts: dict[str, str], order: str) -> bool:
    texts = dict(zip(order, (parts["a"], parts["b"], parts["c"]), strict=True))
    if texts["m"][:3].lower() in _MONTHS:
        texts["m"] = str(_MONTHS.index(texts["m"][:3].lower()) + 1)
    digits = [re.sub(r"\D", "", texts[part]) for part in "ymd"]
    if not all(digits) or len(digits[0]) == 1:
        return False
    year, month, day = map(int, digits)
    return 1 <= month <= 12 and 1 <= day <= calendar.monthrange(year or 2000, month)[1]


def orders_of(cell: str) -> set[str]:
    """Those under which a cell is a date. All of them, if its spelling leaves no choice."""
    if not (parts := _parse(cell)):
        return set()
    if implied := _implied_order(parts):
        return set(ORDERS) if _is_a_day(parts, implied) else set()
    return {order for order in ORDERS if _is_a_day(parts, order)}


def needs_an_order(cell: str) -> bool:
    return bool((parts := _parse(cell)) and not _implied_order(parts))


def has_a_zone(cells: Iterable[str]) -> bool:
    return any(parts["utc"] or parts["sign"] for parts in map(_parse, cells) if parts)


def is_iso(cell: str) -> bool:
    return bool(re.match(r"\d{4}-\d\d-\d\d(?!\d)", cell))


def is_clock(cell: str) -> bool:
    found = re.fullmatch(_CLOCK, cell.strip(), re.I | re.A)
    return bool(found and int(found[1]) < 24 and int(found[2]) < 60)


def _with_parts(cell: str, pattern: str, names: Iterable[str], sql: str) -> str:
    """`sql` sees the pattern's groups as `p`, and a failure in it gives NULL."""
    parts = f"regexp_extract(trim({cell}), {literal(pattern)}, {list(names)})"
    return f"list_transform([{parts}], lambda p: TRY({sql}))[1]"


_HOUR = """CASE lower(p.half) WHEN '' THEN ('0' || p.hour)::INT
    WHEN 'am' THEN p.hour::INT % 12 ELSE p.hour::INT % 12 + 12 END"""
_TIME = f"{_HOUR}, ('0' || p.minute)::INT, ('0' || replace(p.second, ',', '.'))::DOUBLE"


def clock_sql(cell: str) -> str:
    time = f"CASE WHEN p.hour <> '' THEN make_time({_TIME}) END"
    return _with_parts(cell, f"(?i)^{_CLOCK}$", _PARTS[3:7], time)


def moment_sql(cell: str, order: str | None) -> str:
    """A TIMESTAMP in UTC, or NULL. `order` is one of ORDERS, a strptime format, or not known."""
    if order and order not in ORDERS:
        return f"CAST(try_strptime(trim({cell}), {literal(order)}) AS TIMESTAMP)"

    def at(by_order: dict[str, str]) -> str:
        cases = {
            r"regexp_full_match(p.a, '\d{4}')": by_order["ymd"],
            "p.a >= 'A'": by_order["mdy"],
            "p.b >= 'A'": by_order["dmy"],
        }
        whens = " ".join(f"WHEN {test} THEN {value}" for test, value in cases.items())
        return f"CASE {whens} ELSE {by_order[order] if order else 'NULL'} END"

    year, month, day = (at({o: f"p.{'abc'[o.index(part)]}" for o in ORDERS}) for part in "ymd")
    century = f"({year}::INT + 31) % 100 + 1969"  # 69 to 99, then 00 to 68, as strptime has it
    year = f"CASE length({year}) WHEN 4 THEN {year}::INT WHEN 2 THEN {century} END"
    month = f"coalesce(list_position({_MONTHS}, lower(left({month}, 3))), TRY_CAST({month} AS INT))"
    day = f"rtrim(lower({day}), 'stndrh')::INT"
    offset = "(p.sign || '1')::INT * (60 * ('0' || p.hours)::INT + ('0' || p.minutes)::INT)"
    moment = f"make_timestamp({year}, {month}, {day}, {_TIME}) - to_minutes({offset})"
    # The two commonest spellings have no zone, and need no pattern.
    is_usual = f"{cell} LIKE '____-__-__' OR {cell} LIKE '____-__-_____:__:__'"
    return (
        f"CASE WHEN {is_usual} THEN TRY_CAST({cell} AS TIMESTAMP) "
        f"ELSE {_with_parts(cell, _MOMENT, _PARTS, moment)} END"
    )
