"""The native backend on DuckDB. Results are reduced in SQL, so that fetching is not timed."""

from importlib.util import find_spec

from benchmarks import tables
from benchmarks.harness import Rival, Run, race, race_header

query = tables.on_duckdb()


def whole(aggregate: str) -> Run:
    return query(f"SELECT hash({aggregate}) FROM t")


def grouped(aggregate: str, by: str) -> Run:
    return query(f"SELECT count(a) FROM (SELECT {aggregate} AS a FROM t GROUP BY {by})")


def ordered(column: str, k: int, faster: float | None, key: str = "random()") -> Rival:
    sql = f"SELECT hash(list(v)) FROM (SELECT {column} AS v FROM t ORDER BY {key} LIMIT {k})"
    return Rival(f"`ORDER BY {key}`", query(sql), faster)


def built_in(k: int) -> Rival:
    sql = f"SELECT hash(list(x)) FROM (SELECT x FROM t USING SAMPLE {k} ROWS)"
    return Rival("`USING SAMPLE`", query(sql))


def clickhouse() -> tuple[list[Rival], list[Rival]]:
    if not find_spec("chdb"):
        return [], []
    from chdb.session import Session

    session = Session()
    session.query(f"""
        CREATE TABLE t ENGINE = Memory AS SELECT toInt64(number) AS x,
            toInt32(intHash64(number) % 1000) AS g FROM numbers({tables.DUCKDB_ROWS})""")
    name = "ClickHouse `groupArraySample`"
    one = "SELECT length(groupArraySample(100)(x)) FROM t"
    many = "SELECT sum(length(a)) FROM (SELECT groupArraySample(10)(x) AS a FROM t GROUP BY g)"
    return [Rival(name, lambda: session.query(one), 1)], [
        Rival(name, lambda: session.query(many), 1)
    ]


peer_whole, peer_grouped = clickhouse()
race_header()
race(
    "BIGINT, k=100",
    whole("RESERVOIR(x, 100)"),
    ordered("x", 100, 7),
    Rival("`sum(x)`", whole("sum(x)"), within=1.1),
    built_in(100),
    *peer_whole,
    rounds=51,
)
race("BIGINT, k=100,000", whole("RESERVOIR(x, 100000)"), ordered("x", 100000, 3), built_in(100000))
race("25-byte text, k=100", whole("RESERVOIR(s, 100)"), ordered("s", 100, 2))
race(
    "whole rows as structs, k=100",
    whole("RESERVOIR(t, 100)"),
    ordered("t", 100, None),
    Rival("`sum` of every column", whole("sum(x), sum(strlen(s)), sum(w), sum(g), sum(m)")),
)
race(
    "1,000 groups, k=10",
    grouped("RESERVOIR(x, 10)", "g"),
    Rival("`min_by(x, random(), k)`", grouped("min_by(x, random(), 10)", "g"), 2),
    Rival("grouped `sum`", grouped("sum(x)", "g"), within=1.4),
    *peer_grouped,
    rounds=21,
)
race(
    "1M groups, k=3",
    grouped("RESERVOIR(x, 3)", "m"),
    Rival("`min_by(x, random(), k)`", grouped("min_by(x, random(), 3)", "m"), 1.5),
    Rival("grouped `sum`", grouped("sum(x)", "m"), within=1.5),
)
race(
    "1M groups of 25-byte text, k=3",
    grouped("RESERVOIR(s, 3)", "m"),
    Rival("grouped `sum(strlen(s))`", grouped("sum(strlen(s))", "m")),
    rounds=3,
)
race(
    "`RESERVOIR_WEIGHTED`, k=100",
    whole("RESERVOIR_WEIGHTED(x, w, 100)"),
    ordered("x", 100, 3, "-ln(random()) / w"),
)
race("`RESERVOIR_BY`, integer keys, k=100", whole("RESERVOIR_BY(x, x, 100)"), ordered("x", 100, 2))
race(
    "`RESERVOIR_CHOICES`, k=100",
    whole("RESERVOIR_CHOICES(x, 100)"),
    Rival("`RESERVOIR(x, 100)`", whole("RESERVOIR(x, 100)"), within=1.1),
    rounds=21,
)
race(
    "`RANDOM_BY`, integer keys",
    whole("sum(RANDOM_BY(x, 7))"),
    Rival("`random()`", whole("sum(random())"), within=1.5),
)
race(
    "`RESERVOIR_ONE`",
    whole("RESERVOIR_ONE(x)"),
    Rival("`RESERVOIR(x, 100)`", whole("RESERVOIR(x, 100)"), within=1.05),
    rounds=21,
)
