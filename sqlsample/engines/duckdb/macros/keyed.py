"""RANDOM_BY and RESERVOIR_BY as SQL: the twin of core/keyed.py, to the last bit."""

from sqlsample.engines.duckdb.macros import xxh64
from sqlsample.engines.duckdb.macros.checks import (
    INTEGER_TYPES,
    Checks,
    as_integer,
    has_type,
    reject,
)
from sqlsample.engines.duckdb.macros.lambdas import let, qualified, sorted_by, transform, where

_TYPES_THAT_FIT = "U?(TINYINT|SMALLINT|INTEGER)|BIGINT"
_TYPES_OF_BYTES = "VARCHAR|BLOB|UUID|JSON"
_AS_BYTES, _ABSORB = "sqlsample_as_bytes", "sqlsample_absorb"


def helpers() -> dict[str, str]:
    """Macros with an overload for each type of key, so that DuckDB binds the hash of bytes only
    where a key needs it. That takes longer than many queries do. Any other key gives NULL."""
    return {
        _AS_BYTES: """(key BLOB) AS key, (key VARCHAR) AS encode(key),
            (key UUID) AS encode(key::VARCHAR), (key BIGINT) AS false, (key) AS false""",
        _ABSORB: f"""(key BLOB, seed) AS {xxh64.absorb_bytes("key", "seed")},
            (key BOOLEAN, seed) AS NULL::UBIGINT""",
    }


def _rank(check: Checks, key: str, seed: str) -> str:
    """The key's rank plus 2^63, as a UBIGINT. It is NULL if the key is."""
    hash_seed = let(xxh64.absorb_integer(check.seed(seed), xxh64.word(42)), *xxh64.AVALANCHE)
    hash_seed += "::UHUGEINT"
    # DuckDB cannot choose an overload for an argument that holds an aggregate, but it can here.
    of_bytes = let([key, hash_seed], lambda key, seed: f"{_ABSORB}({_AS_BYTES}({key}), {seed})")
    of_bytes = f"CASE WHEN NOT {has_type(key, 'ENUM.*')} THEN {of_bytes} END"  # it is no text
    rejection = reject(check.function, "key", key, INTEGER_TYPES)
    # Two calls may share these, which DuckDB then computes whether or not coalesce() needs them.
    too_large, of_no_use = (
        f"CASE WHEN {key} IS NOT NULL AND {fault} THEN {rejection} END"
        for fault in (f"{as_integer(key)} IS NULL", f"NOT {has_type(key, _TYPES_OF_BYTES)}")
    )
    integer = f"""(CASE WHEN {has_type(key, _TYPES_THAT_FIT)} THEN {as_integer(key)}
        ELSE coalesce({as_integer(key)}, {too_large}) END)"""
    state = f"""CASE
        WHEN {has_type(key, INTEGER_TYPES)} THEN {xxh64.absorb_integer(integer, hash_seed)}
        ELSE coalesce({of_bytes}, {of_no_use}::UBIGINT) END"""
    return f"xor({let(state, *xxh64.AVALANCHE)}, {2**63}::UBIGINT)"


def rank(key: str, seed: str) -> str:
    """What RESERVOIR_BY orders by. RANDOM_BY has only its first 52 bits."""
    return qualified(_rank(Checks("RESERVOIR_BY", f"{key} IS NOT NULL"), key, seed))


def random_by(key: str, seed: str) -> str:
    ranked = _rank(Checks("RANDOM_BY", f"{key} IS NOT NULL"), key, seed)
    # DuckDB 1.x would build an index on a lambda, which it then cannot update. It refuses one on
    # what may differ between queries. The optimizer folds this to 0.5.
    half = "CASE WHEN current_database() IS NOT NULL THEN 0.5 END"
    return f"(({ranked} >> 12::UBIGINT)::DOUBLE + {half}) / {2**52}"


def tie_order(x: str) -> str:
    """What to sort by for the least x first, in the order that docs/sql.md gives under Keys.

    DuckDB's own sort keys have that order, except that a nested NULL comes last, and that the
    two zeros are equal. A byte that marks NULL or not is 2 or 1 in an ascending key, and 1 or 2
    in a descending one, in which every other byte is inverted. So the two keys show which bytes
    those are, and they can be swapped.
    """
    ascending, descending = (
        f"create_sort_key({{'x': {x}}}, '{order}')::BIT"
        for order in ("ASC NULLS LAST", "DESC NULLS FIRST")
    )
    marks = f"unhex(replace(hex(xor({ascending}, {descending})::BLOB), 'F', '0'))::BIT"
    return f"{{'key': xor({ascending}, {marks})::BLOB, 'text': encode(CAST({x} AS VARCHAR))}}"


def reservoir_by(x: str, key: str, k: str, seed: str) -> str:
    """It has to hold every row: no aggregate of bounded size keeps one row for each key."""
    check = Checks("RESERVOIR_BY", f"{x} IS NOT NULL AND {key} IS NOT NULL")
    ranked = f"CASE WHEN {check.present} AND {check.k(k)} >= 0 THEN {_rank(check, key, seed)} END"
    rows = f"list({{'rank': {ranked}, 'x': {x}}}) FILTER ({check.present})"
    sample = let([rows, check.of_group("k", k)], _of_lowest_ranks)
    return f"CASE WHEN {check.of_group('seed', seed)} IS NOT NULL THEN {sample} END"


def _ranks(rows: str) -> str:
    return transform(rows, lambda row: f"{row}['rank']")


def _of_lowest_ranks(rows: str, k: str) -> str:
    highest = let(_ranks(rows), lambda ranks: _kth_distinct(ranks, k))
    kept = let(highest, lambda cutoff: where(rows, lambda row: f"{row}['rank'] <= {cutoff}"))
    return transform(let(kept, _sorted, _first_of_each_rank), lambda row: f"{row}['x']")


def _kth_distinct(ranks: str, k: str) -> str:
    """Or the highest, if there are fewer. Ranks are uniform, so unless keys repeat very often
    it is among the lowest few, and the others need not be made distinct, which is slow."""
    few = where(ranks, lambda rank: f"{rank} / {2**64} * len({ranks}) < 16 * {k} + 100")
    distinct = let(
        f"list_distinct({few})",
        lambda low: f"CASE WHEN len({low}) >= {k} THEN {low} ELSE list_distinct({ranks}) END",
    )
    return f"list_sort({distinct}, 'ASC')[1:{k}][-1]"


def _sorted(kept: str) -> str:
    ranks = _ranks(kept)
    keys = transform(kept, lambda row: f"""row({row}['rank'], {tie_order(f"{row}['x']")})""")
    return f"""CASE WHEN list_unique({ranks}) = len({kept}) THEN {sorted_by(kept, ranks)}
        ELSE {sorted_by(kept, keys)} END"""


def _first_of_each_rank(ordered: str) -> str:
    def firsts(ranks: str) -> str:
        return where(ordered, lambda row, i: f"{i} = 1 OR {ranks}[{i} - 1] <> {row}['rank']")

    return let(_ranks(ordered), firsts)
