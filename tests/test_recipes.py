"""Runs docs/recipes.md, and checks the table of options in docs/rows.md."""

import re
from collections import Counter
from datetime import UTC, datetime

import pytest
from sqlalchemy import select

import sqlsample
from sqlsample.cli import cli
from sqlsample.sqlalchemy import sample
from tests.documents import ROOT, combinations
from tests.engines.test_keyed import lowest
from tests.engines.test_random_by import by_definition
from tests.models import Item

ORDERS = [
    (
        i,
        "ABC"[i % 6 // 2 if i > 5 else 0],
        ["Oslo", "Lima"][i % 2],
        f"2026-0{1 + i % 2}-0{1 + i % 5}",
        i,
    )
    for i in range(60)
]
SECTIONS = dict(
    re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", (ROOT / "docs/recipes.md").read_text(), re.M)
)


@pytest.fixture
def shop(db):
    db.load("orders", "id INTEGER, customer TEXT, city TEXT, day TEXT, total INTEGER", ORDERS)
    return db


def run(db, title, **parameters):
    """The result of each of a section's queries that is meant for this engine."""
    other_engine = "-- DuckDB" if db.kind == "sqlite" else "-- SQLite"
    return [
        [db.con.execute(statement, parameters).fetchall() for statement in recipe.split(";")][-1]
        for recipe in re.findall(r"```sql\n(.*?)```", SECTIONS[title], re.S)
        if not recipe.startswith(other_engine)
    ]


def test_every_recipe_has_a_test():
    tests = (ROOT / "tests/test_recipes.py").read_text()
    in_sql = [title for title, text in SECTIONS.items() if "```sql" in text]
    assert [title for title in in_sql if f'"{title}"' not in tests] == []


#: Those that give a row of NULLs from an empty table.
OF_NO_ROWS = {"Distinct values", "A new sample each day", "A bootstrap interval"}
OF_NO_ROWS |= {"One sample used twice"}


@pytest.mark.parametrize("title", SECTIONS)
def test_an_empty_table(shop, title):
    shop.rows("DELETE FROM orders")
    shop.rows("CREATE TABLE customers (name TEXT)")
    for rows in run(shop, title, **({"luck": "0", "id": "0"} if "Paging" in title else {})):
        assert [set(row) for row in rows] == ([{None}] if title in OF_NO_ROWS else [])


def test_null_groups(shop):
    shop.rows("UPDATE orders SET city = NULL, customer = NULL, day = NULL WHERE id >= 40")

    def sizes(title):
        return {group: len(shop.decode(ids)) for group, ids in run(shop, title)[0]}

    cities = Counter(order[2] for order in run(shop, "Rows of each group")[0])
    assert cities == {"Oslo": 3, "Lima": 3, None: 3}
    assert sizes("10% of each group") == {"Oslo": 2, "Lima": 2, None: 2}
    assert sizes("A different quota for each group") == {"Oslo": 3, "Lima": 1, None: 2}
    assert sizes("Rollup and merge") == {"2026-01": 4, "2026-02": 4, None: 4}
    assert len({order[1] for order in run(shop, "Whole groups")[0]} - {None}) == 2


@pytest.mark.parametrize("title", ["Whole rows", "Whole rows of a view"])
def test_whole_rows_with_a_struct_and_a_column_named_as_the_table(db, title):
    db.numbers("numbers", "i", 40)
    nested = "{a: i, b: {c: 1}}" if db.kind != "sqlite" else "json_object('a', i)"
    kind = "VIEW" if "view" in title else "TABLE"
    db.rows(f"CREATE {kind} orders AS SELECT i AS orders, {nested} AS s FROM numbers")
    [drawn], everything = run(db, title), db.rows("SELECT * FROM orders")
    assert len({row[0] for row in drawn if row in everything}) == len(drawn) == 5


def test_groups(shop):
    [tenth] = run(shop, "10% of each group")
    assert {city: len(shop.decode(ids)) for city, ids in tenth} == {"Oslo": 3, "Lima": 3}
    [quotas] = run(shop, "A different quota for each group")
    assert {city: len(shop.decode(ids)) for city, ids in quotas} == {"Oslo": 3, "Lima": 1}
    customers = Counter(order[1] for order in run(shop, "Whole groups")[0])
    assert len(customers) == 2
    assert customers == Counter(order[1] for order in ORDERS if order[1] in customers)


def test_distinct_values(shop):
    [(distinct,)], [(distinct_by,)] = run(shop, "Distinct values")
    assert len(set(shop.decode(distinct))) == 2
    assert shop.decode(distinct_by) == lowest("ABC", 2, 2026)


def test_a_split(shop):
    before, ten = run(shop, "A train/test split that stays put")
    assert [i for (i,) in ten] == lowest(range(60), 10, 42)
    shop.rows("INSERT INTO orders (id) SELECT id + 60 FROM orders")
    after, _ = run(shop, "A train/test split that stays put")
    assert set(before) < set(after) == {(i, by_definition(i, 42) < 0.2) for i in range(120)}


def test_a_join_survives(shop):
    names = [f"c{i}" for i in range(600)]
    shop.load("customers", "name TEXT", [(name,) for name in names])
    shop.load("orders", "id INTEGER, customer TEXT", list(enumerate(names * 2)))
    [joined] = run(shop, "The same customers from two tables")
    assert (
        Counter(name for name, _ in joined)
        == {n: 2 for n in names if by_definition(n, 7) < 0.01}
        != {}
    )


@pytest.mark.parametrize("sent", [str, lambda value: value], ids=["as text", "as numbers"])
def test_paging(shop, sent):
    seen = [(0, 0.0)]
    while page := run(
        shop, "Paging through a shuffle", id=sent(seen[-1][0]), luck=sent(seen[-1][1])
    )[0]:
        seen += page
    assert [i for i, _ in seen[1:]] == lowest(range(60), 60, 7)


def test_each_day(shop):
    if shop.kind == "duckdb":
        shop.rows("SET TimeZone = 'UTC'")
    days = [datetime.now(UTC)]
    [[(drawn,)]] = run(shop, "A new sample each day")
    days.append(datetime.now(UTC))
    assert shop.decode(drawn) in [lowest(range(60), 5, int(f"{day:%Y%m%d}")) for day in days]


def test_a_bootstrap(shop):
    """The mean is 29.5, and its standard error 2.24."""
    [[(low, high)]] = run(shop, "A bootstrap interval")
    assert (low, high) == pytest.approx((25.1, 33.9), abs=1.3)


def test_merging_and_reuse(shop):
    [months] = run(shop, "Rollup and merge")
    parities = {month: [i % 2 for i in shop.decode(ids)] for month, ids in months}
    assert parities == {"2026-01": [0] * 4, "2026-02": [1] * 4}
    [[(first, second)]] = run(shop, "One sample used twice")
    assert first == second


@pytest.mark.parametrize("session", ["sqlite"], indirect=True)
@pytest.mark.slow
def test_the_table_of_options(session, tmp_path):
    (path := tmp_path / "t.csv").write_text("id,size\n1,1\n2,1\n")

    def on_the_command_line(options):
        words = [str(path), "-o", f"{tmp_path}/o.csv"]
        if isinstance(options.get("k"), dict):
            words += ["--quota", "1=1"]
        elif "total" not in options:
            words += ["-k", "50%" if "fraction" in options else "1"]
        for name in options.keys() - {"k", "fraction"}:
            words += [
                f"--{name}".replace("_", "-"),
                *[str(options[name])] * (options[name] is not True),
            ]
        cli.main(["rows", *words], standalone_mode=False)
        return [1]

    def with_sqlalchemy(options):
        given = {n: getattr(Item, v) if isinstance(v, str) else v for n, v in options.items()}
        return session.scalars(sample(select(Item), **given)).all()

    for options, (in_rows, in_sample, _) in combinations():
        calls = [(lambda o: sqlsample.rows(path, **o), in_rows), (with_sqlalchemy, in_sample)]
        calls += [(lambda o: sqlsample.rows(path, in_order=True, **o), in_rows)]
        if not {"k", "fraction"} <= options.keys():
            calls.append((on_the_command_line, in_rows))
        for call, works in calls:
            if works:
                assert len(call(options)) > 0, options
            else:
                with pytest.raises((sqlsample.Error, TypeError), match="|".join(options)):
                    call(options)
