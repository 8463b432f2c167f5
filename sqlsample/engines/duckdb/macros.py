"""The fallback: temporary macros over min_by, which keeps the k rows of least random key."""

from duckdb import DuckDBPyConnection

from sqlsample.core.aggregates import AGGREGATES, Aggregate
from sqlsample.core.arguments import MAX_K, around_value
from sqlsample.core.keyed import RandomBy
from sqlsample.engines.names import literal

MIN_BY_LIMIT = 999_999
_NUMERIC = "U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL.[0-9,]+."


def _checked(function: str, argument: str, condition: str) -> str:
    """The argument as a DOUBLE, or an error unless `condition` holds for that as {v}."""
    number = f"TRY_CAST({argument} AS DOUBLE)"
    before, after = around_value(function, argument)
    return f"""CASE
        WHEN regexp_full_match(typeof({argument}), '{_NUMERIC}') AND {condition.format(v=number)}
        THEN {number}
        ELSE error({literal(before)} || coalesce({argument}::VARCHAR, 'NULL') || {literal(after)})
    END"""


def _lowest(function: str, present: str, key: str, reason: str) -> str:
    """The x of the k rows of least `key`, among those that are `present`."""
    valid = _checked(function, "k", f"{{v}} BETWEEN 0 AND {MAX_K} AND {{v}} = floor({{v}})")
    k = f"(CASE WHEN {present} THEN {valid} END)::BIGINT"
    too_many = f"{function}: the macro backend draws at most {MIN_BY_LIMIT} values; {reason}"
    return f"""CASE
        WHEN min({k}) IS NULL THEN NULL
        WHEN min({k}) <> max({k}) THEN error('{function}: k changed from ' || min({k}) || ' to '
            || max({k}) || ' within a group; use one value for each group')
        WHEN least(min({k}), count({k})) > {MIN_BY_LIMIT} THEN error({literal(too_many)})
        ELSE coalesce(min_by(x, CASE WHEN {present} THEN {key} END,
                             least(greatest({k}, 1), {MIN_BY_LIMIT})), [])[1:min({k})]
    END"""


def create(con: DuckDBPyConnection, reason: str) -> None:
    weight = _checked("RESERVOIR_WEIGHTED", "weight", "{v} >= 0 AND isfinite({v})")
    # The logarithm of an exponential arrival time; the clamp keeps both logarithms finite.
    arrival = f"ln(-ln(least(greatest(random(), 1e-300), 1 - 1e-16))) - ln(nullif({weight}, 0))"
    bodies = {
        "RESERVOIR": _lowest("RESERVOIR", "x IS NOT NULL", "random()", reason),
        "RESERVOIR_ONE": "min_by(x, CASE WHEN x IS NOT NULL THEN random() END)",
        "RESERVOIR_WEIGHTED": _lowest(
            "RESERVOIR_WEIGHTED", "x IS NOT NULL AND weight IS NOT NULL", arrival, reason
        ),
    }
    functions: list[type[Aggregate | RandomBy]] = [*AGGREGATES, RandomBy]
    for function in functions:
        refusal = literal(f"{function.name} is not available on the macro backend: {reason}")
        if function is not RandomBy:  # it has to be an aggregate, to be used as one
            refusal += " || left(count(*)::VARCHAR, 0)"
        body = bodies.get(function.name, f"error({refusal})")
        overloads = ", ".join(f"({', '.join(form)}) AS {body}" for form in function.forms())
        con.execute(f"CREATE OR REPLACE TEMP MACRO {function.name.lower()}{overloads}")
