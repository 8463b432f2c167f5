"""Which table is sampled, and what is known of the others."""

import pytest

from sqlsample import planner
from sqlsample.planner import _join_stats
from tests.planning import insert, numbers, run

JOIN = "SELECT * FROM users u JOIN orders o ON o.user_id = u.id"
SURE = 1 - 1e-9


@pytest.fixture(autouse=True)
def _tables_of_thousands_are_large(monkeypatch):
    monkeypatch.setattr(_join_stats, "MOST_INSPECTED", 1000)


@pytest.fixture
def shop(con):
    """There are more users than orders, and most orders are a guest's."""
    numbers(con, 30_000, "users", "x AS id, x % 90 AS age")
    numbers(con, 20_000, "orders", "x AS id, CASE WHEN x % 5 > 0 THEN 1 ELSE x END AS user_id")
    return con


def test_the_table_that_refers_to_the_others_is_sampled(shop):
    for name in ("users", "orders"):
        planner.analyze(shop, name, 500)
    for where, rows in {"true": 20_000, "u.id = 1": 16_000}.items():
        found = planner.estimate_rows(shop, f"{JOIN} WHERE {where}", SURE)
        assert found.reliable
        assert 0.8 * rows < found.low <= rows <= found.high < 1.2 * rows


def test_an_unknown_fan_out_is_flagged(shop):
    planner.analyze(shop, "users", 500)
    for where in ("true", "u.id = 1"):
        found = planner.estimate_rows(shop, f"{JOIN} WHERE {where}")
        assert not found.reliable
        assert "may join far more rows" in str(found)
    assert not planner.estimate(shop, JOIN.replace("*", "avg(age)"))[0][0].reliable


def test_a_known_fan_out_widens_the_interval(con):
    numbers(con, 30_000, "users", "x AS id")
    numbers(con, 900, "orders", "7 AS user_id")
    planner.analyze(con, "users", 500)
    found = planner.estimate_rows(con, JOIN)
    assert found.reliable
    assert found.low <= 900 <= found.high


@pytest.mark.parametrize(
    ("definition", "is_unique"),
    [
        ("(id INTEGER PRIMARY KEY, age INTEGER)", True),
        ("(id BIGINT UNIQUE, age INTEGER)", True),
        ("(id BIGINT, age INTEGER, UNIQUE (id, age))", False),
        ("(id BIGINT, age INTEGER)", False),
    ],
)
def test_constraints_say_what_is_unique(con, definition, is_unique):
    run(con, f"CREATE TABLE users {definition}")
    insert(con, 2000, "users", "x, 1")
    numbers(con, 5000, "orders", "x AS user_id")
    planner.analyze(con, "orders", 500)
    assert planner.estimate_rows(con, JOIN).reliable == is_unique
    has_a_key = is_unique or "UNIQUE" in definition
    assert planner.estimate_rows(con, f"{JOIN} AND age = 1").reliable == has_a_key
    assert not planner.estimate_rows(con, f"{JOIN} OR u.id = -o.user_id").reliable


def test_what_analyze_found_unique_is_checked_against_newer_rows(shop):
    planner.analyze(shop, "orders", 500)
    planner.analyze(shop, "users", 500, "id")
    insert(shop, 10, "users", "x + 30000, 1")
    assert planner.estimate_rows(shop, JOIN).reliable
    planner.analyze(shop, "users", 500, "id")
    assert planner.estimate_rows(shop, JOIN).reliable
    insert(shop, 3000, "users", "15, 1")
    assert not planner.estimate_rows(shop, JOIN).reliable
    planner.analyze(shop, "users", 500, "id")
    assert not planner.estimate_rows(shop, JOIN).reliable


def test_the_condition_of_an_outer_join_says_nothing_of_its_left_side(shop):
    for name in ("users", "orders"):
        planner.analyze(shop, name, 500)
    numbers(shop, 1, "one")
    sql = "SELECT * FROM orders o CROSS JOIN users u LEFT JOIN one ON u.id = o.user_id WHERE "
    assert not planner.estimate_rows(shop, f"{sql} u.id < 3 AND o.id < 50").reliable


def test_with_few_matches_another_sample_gives_the_value(con):
    numbers(con, 2000, "users", "x AS id")
    numbers(con, 100_000, "orders", "x % 2000 AS user_id")
    planner.analyze(con, "orders", 200)
    planner.analyze(con, "users", 1800)
    found = planner.estimate_rows(con, f"{JOIN} WHERE u.id < 30", SURE)
    assert found.reliable
    assert found.value == pytest.approx(1500, rel=0.25)
    [(counted,)] = planner.estimate(con, f"{JOIN.replace('*', 'count(*)')} WHERE u.id < 30", SURE)
    assert counted.value == found.value
    planner.analyze(con, "users", 2000)
    assert planner.estimate_rows(con, f"{JOIN} WHERE u.id < 30").exact


def test_a_joined_tables_extremes(con):
    run(con, "CREATE TABLE users (id INTEGER PRIMARY KEY, age INTEGER)")
    insert(con, 2000, "users", "x, x % 90")
    numbers(con, 50_000, "orders", "x % 1999 AS user_id")
    planner.analyze(con, "orders", 2000)

    def notes(value):
        return " ".join(planner.estimate(con, JOIN.replace("*", f"sum({value})"))[0][0].notes)

    assert "extremes of a joined value are unknown" in notes("age")
    assert notes("CASE WHEN age > 50 THEN 1 ELSE 0 END") == ""
    planner.analyze(con, "users", 100)
    assert notes("age * 2") == ""
    run(con, "INSERT INTO users VALUES (5000, 1000000)")
    assert "outliers that the sample missed" in notes("age * 2")
