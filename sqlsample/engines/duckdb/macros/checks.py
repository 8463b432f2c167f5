"""The rules of core/arguments.py as SQL.

Each check is an expression for the argument's own value, which the result then depends on. So
wherever a call stands, the optimizer cannot drop a check and keep the result.
"""

from sqlsample.core.arguments import MAX_K, error_message_parts
from sqlsample.engines.quoting import literal

INTEGER_TYPES = "U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER"
_NUMBER_TYPES = f"{INTEGER_TYPES}|FLOAT|DOUBLE|DECIMAL.[0-9,]+."
_DETERMINISTIC = ("RANDOM_BY", "RESERVOIR_BY")


def has_type(value: str, pattern: str) -> str:
    """A constant, so that the optimizer keeps only one branch of a CASE on it."""
    return f"regexp_full_match(typeof({value}), '{pattern}')"


def fail(function: str, *message: str) -> str:
    """A BIGINT that cannot be computed without an error. The message's parts are SQL.

    It needs a type: `error` has that of NULL, and DuckDB folds a function of such an argument to
    NULL without evaluating it. `error` is also volatile, which would forbid using a call's alias,
    so the deterministic functions fail by a cast, whose error quotes the text.
    """
    text = f"concat({', '.join(message)})"
    return f"CAST({text if function in _DETERMINISTIC else f'error({text})'} AS BIGINT)"


def reject(function: str, argument: str, value: str, types: str = _NUMBER_TYPES) -> str:
    """It names the value if that has one of the `types`, and otherwise its type."""
    before, after = map(literal, error_message_parts(function, argument))
    got = f"""CASE WHEN {value} IS NULL THEN 'NULL'
        WHEN {has_type(value, types)} THEN CAST({value} AS VARCHAR)
        ELSE concat('a value of type ', typeof({value})) END"""
    return fail(function, before, got, after)


def as_integer(value: str) -> str:
    """Unchecked, for an argument that is checked elsewhere in the same call."""
    return f"TRY_CAST({value} AS BIGINT)"


class Checks:
    """For one function, whose rows count only where the condition `present` holds.

    A check of a valid constant is itself a constant, and so costs nothing for each row.
    """

    def __init__(self, function: str, present: str) -> None:
        self.function, self.present = function, present

    def k(self, k: str) -> str:
        return self._whole("k", k, 0, MAX_K)

    def n(self, n: str) -> str:
        return self._whole("n", n, 0, 2**63 - 1)

    def seed(self, seed: str) -> str:
        return self._whole("seed", seed, -(2**63), 2**63 - 1)

    def weight(self, weight: str) -> str:
        number = f"TRY_CAST({weight} AS DOUBLE)"
        return self._number("weight", weight, number, f"{number} >= 0 AND isfinite({number})")

    def of_group(self, setting: str, value: str) -> str:
        """The one k or seed that the rows of a group have. It is NULL if there is no row."""
        own = f"CASE WHEN {self.present} THEN {as_integer(value)} END"
        least, greatest = f"min({own})", f"max({own})"
        change = fail(
            self.function,
            f"'{self.function}: {setting} changed from ', {least}, ' to ', {greatest}",
            "' within a group; use one value for each group'",
        )
        return f"CASE WHEN {least} <> {greatest} THEN {change} ELSE {least} END"

    def _whole(self, argument: str, value: str, low: int, high: int) -> str:
        number = as_integer(value)
        is_exact = f"CAST({number} AS DOUBLE) = TRY_CAST({value} AS DOUBLE)"
        is_valid = f"{is_exact} AND {number} BETWEEN {low} AND {high}"
        return self._number(argument, value, number, is_valid)

    def _number(self, argument: str, value: str, number: str, is_valid: str) -> str:
        return f"""(CASE
            WHEN {has_type(value, _NUMBER_TYPES)} AND {is_valid} THEN {number}
            WHEN {self.present} THEN {reject(self.function, argument, value)} END)"""
