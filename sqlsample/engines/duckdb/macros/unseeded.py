"""The unseeded aggregates as SQL. Each gives the rows random priorities, and keeps the lowest.

DuckDB copies a call for nullif, CASE and the like, and computes equal aggregates once. So every
`random()` stands inside an aggregate, which makes one call one draw. No x stands in a CASE,
which DuckDB 1.x cannot evaluate for an ARRAY.
"""

from sqlsample.core.arguments import RULES
from sqlsample.engines.duckdb.macros.checks import Checks, as_integer, fail, reject
from sqlsample.engines.duckdb.macros.lambdas import let, sorted_by, transform

_MIN_BY_LIMIT = 999_999
#: A standard exponential. The clamp keeps it and its logarithm finite.
_EXPONENTIAL = "-ln(least(greatest(random(), 1e-300), 1 - 1e-16))"


def _field(records: str, name: str) -> str:
    return transform(records, lambda record: f"{record}['{name}']")


def _lowest(check: Checks, x: str, priority: str, k: str) -> str:
    """The x of the k rows of lowest priority, in order. A row without one is never drawn."""
    # For a constant k this is constant too, and the optimizer removes the way that is not taken.
    is_many = f"coalesce({as_integer(k)} > {_MIN_BY_LIMIT}, false)"
    fits = f"{check.k(k)} BETWEEN 1 AND {_MIN_BY_LIMIT}"
    heap_size = f"CASE WHEN {fits} THEN {as_integer(k)} ELSE 1 END"
    few = f"min_by({x}, CASE WHEN NOT {is_many} THEN {priority} END, {heap_size})"
    row = f"{{'priority': CASE WHEN {is_many} THEN {priority} END, 'x': {x}}}"
    many = let(f"list({row}) FILTER ({is_many} AND {check.present})", _by_priority)
    size = check.of_group("k", k)
    return f"coalesce({few}, {many}, [])[1:{size}]"


def _by_priority(rows: str) -> str:
    priorities = _field(rows, "priority")
    return f"{sorted_by(_field(rows, 'x'), priorities)}[1:list_count({priorities})]"


def reservoir(x: str, k: str) -> str:
    return _lowest(Checks("RESERVOIR", f"{x} IS NOT NULL"), x, "random()", k)


def reservoir_one(x: str) -> str:
    return f"min_by({x}, CASE WHEN {x} IS NOT NULL THEN random() END)"


def reservoir_weighted(x: str, weight: str, k: str) -> str:
    """The priority is the logarithm of an arrival time, as in core/weighted.py."""
    check = Checks("RESERVOIR_WEIGHTED", f"{x} IS NOT NULL AND {weight} IS NOT NULL")
    return _lowest(check, x, f"ln({_EXPONENTIAL}) - ln(nullif({check.weight(weight)}, 0))", k)


def reservoir_choices(x: str, k: str) -> str:
    """Draws k positions among the n rows, and gives each distinct one a value of a sample
    without replacement. That is in random order, so any of its values will do for any position."""
    check = Checks("RESERVOIR_CHOICES", f"{x} IS NOT NULL")
    # Negated, or RESERVOIR(x, k) in the same query would share this aggregate, and so its draw.
    sample = _lowest(check, x, "-random()", k)
    # It names x and k, so that calls which differ in either do not share it.
    entropy = f"any_value(CASE WHEN {check.present} AND {k} IS NOT NULL THEN random() END)"
    return let([sample, f"count({x})", check.of_group("k", k), entropy], _with_replacement)


def _with_replacement(sample: str, n: str, k: str, entropy: str) -> str:
    def random_numbers(purpose: str) -> str:
        return transform(f"range({k})", lambda i: f"md5_number({entropy} || '{purpose}' || {i})")

    positions = transform(random_numbers("position"), lambda r: f"({r} % {n}::UHUGEINT)::BIGINT")
    counts = f"map_values(list_histogram({positions}))"
    slots = transform(counts, lambda count, slot: f"repeat([{slot}], {count}::BIGINT)")
    shuffled = sorted_by(f"flatten({slots})", random_numbers("order"))
    return f"CASE WHEN {k} = 0 THEN {sample} ELSE list_select({sample}, {shuffled}) END"


def reservoir_merge(sample: str, n: str, k: str) -> str:
    """Gives a part's m values the priorities that the lowest m of its n rows would have had."""
    name = "RESERVOIR_MERGE"
    check = Checks(name, f"{sample} IS NOT NULL")
    priorities = let(
        [f"array_length({sample})", f"list_count({sample})", check.n(n), check.k(k)],
        lambda m, filled, n, k: _checked_part(name, m, filled, n, k, _lowest_uniforms(m, n)),
    )
    part = f"CASE WHEN {check.present} THEN {{'values': {sample}, 'priorities': {priorities}}} END"
    merged = let(
        f"list({part}) FILTER ({check.present})",
        lambda parts: sorted_by(
            f"flatten({_field(parts, 'values')})", f"flatten({_field(parts, 'priorities')})"
        ),
    )
    total = f"sum({as_integer(n)}) FILTER ({check.present})"
    too_many = fail(name, f"'{name}: n adds up to more than 2^63 - 1; {RULES['n'].remedy}'")
    size = f"""CASE WHEN {total} > {2**63 - 1} THEN {too_many}
        WHEN {total} > 0 THEN {check.of_group("k", k)} END"""
    return f"{merged}[1:{size}]"


def _checked_part(function: str, m: str, filled: str, n: str, k: str, then: str) -> str:
    """As `check_part` in core/arguments.py, for a sample of m values, `filled` of them not NULL."""
    has = f"'{function}: sample has ', {m}, ' values but '"
    too_long = fail(function, has, f"'n is ', {n}, '; {RULES['n'].remedy}'")
    too_short = fail(
        function,
        has,
        f"'needs ', least({k}, {n}), ' for n = ', {n}, ' and k = ', {k}",
        "'; draw the parts with a larger k, or merge with a smaller one'",
    )
    return f"""CASE WHEN {filled} < {m} THEN [{reject(function, "sample", "NULL")}]
        WHEN {m} > {n} THEN [{too_long}]
        WHEN {m} < least({k}, {n}) THEN [{too_short}]
        ELSE {then} END"""


def _lowest_uniforms(m: str, n: str) -> str:
    """The lowest m of n uniform numbers, in random order.

    Given the next lowest, they are independent and uniform below it. And that one is 1 - exp(-s),
    where s is the sum of E_j / (n - j) for j = 0 to m, each E_j a standard exponential (Renyi).
    It is written with tanh, which keeps its precision when s is tiny.
    """
    terms = transform(f"range({m} + 1)", lambda j: f"{_EXPONENTIAL} / ({n} - {j})")
    next_lowest = f"CASE WHEN {m} = {n} THEN 1 ELSE 2 / (1 + 1 / tanh(list_sum({terms}) / 2)) END"
    return let(next_lowest, lambda bound: transform(f"range({m})", lambda _: f"{bound} * random()"))
