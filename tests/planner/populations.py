"""Large tables of the kinds that make a live count hard, on SQLite and PostgreSQL."""

from typing import NamedTuple

from tests.planning import run


class Population(NamedTuple):
    #: The columns of each row, from its number x and a scattered u between 0 and 999.
    columns: str
    select: str
    afterwards: str = ""


_WIDE = f"CASE WHEN x / 5000 % 8 = 0 THEN '{'w' * 400}' END"
KINDS = {
    "scattered": Population("u", "SELECT * FROM {t} WHERE u < 150"),
    "clustered by time": Population(
        "x / 1000 AS day, u", "SELECT * FROM {t} WHERE day % 500 BETWEEN 37 AND 96 AND u < 800"
    ),
    "in bursts": Population("u", "SELECT * FROM {t} WHERE u < 100 OR x / 300 % 151 = 7"),
    "after large deletes": Population(
        "u",
        "SELECT * FROM {t} WHERE u < 600",
        "DELETE FROM {t} WHERE x / 7000 % 3 = 1 OR u % 4 = 0",
    ),
    "of unequal width": Population(
        f"u, {_WIDE} AS body", "SELECT * FROM {t} WHERE body IS NULL AND u < 400"
    ),
    "joins": Population(
        "u", "SELECT * FROM {t} AS t JOIN shops ON shops.id = t.u WHERE shops.region < 3"
    ),
}


def series(engine, rows):
    """A FROM clause that gives x and u."""
    numbers = f"SELECT CAST(x AS BIGINT) AS x FROM generate_series(0, {rows - 1}) AS x"
    if engine.name == "sqlite":
        counter = f"SELECT 0 UNION ALL SELECT x + 1 FROM r LIMIT {rows}"
        numbers = f"WITH RECURSIVE r(x) AS ({counter}) SELECT x FROM r"
    scattered = "CAST((x * x % 1000003 * 7919 + x * 104729) % 999983 % 1000 AS INTEGER)"
    return f"(SELECT x, {scattered} AS u FROM ({numbers}) AS n) AS s"


def execute(engine, sql):
    return run(engine, sql.replace("%", "%%") if engine.name == "postgresql" else sql)


def create(engine, name, rows, columns="u"):
    execute(engine, f"CREATE TABLE {name} AS SELECT x, {columns} FROM {series(engine, rows)}")


def create_shops(engine):
    execute(engine, "CREATE TABLE shops (id INTEGER PRIMARY KEY, region INTEGER)")
    execute(engine, f"INSERT INTO shops SELECT x, x % 10 FROM {series(engine, 1000)}")


def build(engine, kind, rows):
    """Gives its select."""
    columns, select, afterwards = KINDS[kind]
    name = kind.replace(" ", "_")
    create(engine, name, rows, columns)
    if afterwards:
        execute(engine, afterwards.format(t=name))
    return select.format(t=name)


def true_count(engine, sql):
    return execute(engine, f"SELECT count(*) FROM ({sql}) AS counted")[0][0]
