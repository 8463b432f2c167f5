"""A mistake in an argument is one of our errors, in the caller's own terms."""

import sqlite3

import pytest

import sqlsample
from sqlsample import planner, rows
from tests import command
from tests.planning import numbers


@pytest.fixture
def shop(con):
    numbers(con, 500, "orders", "x, x AS total")
    planner.analyze(con, "orders", 100)
    return con


MISTAKES = {
    "'orders'": [
        lambda con: rows(con, 1, table="order"),
        lambda con: planner.analyze(con, "order"),
        lambda con: planner.is_stale(con, "order"),
        lambda con: planner.estimate_rows(con, "SELECT * FROM ordres"),
        lambda con: planner.estimate_rows(con, "SELECT * FROM ordres", within=0.1),
        lambda con: rows(con, 1, where="x IN (SELECT x FROM ordres)"),
    ],
    "'total'": [
        lambda con: rows(con, 1, where="totl > 1"),
        lambda con: rows(con, 1, per="totl"),
        lambda con: planner.analyze(con, "orders", append_key="totl"),
        lambda con: planner.estimate_rows(con, "SELECT * FROM orders WHERE totl > 1"),
        lambda con: planner.estimate(con, "SELECT sum(o.totl) FROM orders o"),
    ],
    "'weight'": [lambda con: rows(con, 1, wieght="x")],
    "'delimiter'": [lambda con: rows(con, 1, delimeter=",")],
}


@pytest.mark.parametrize("meant", MISTAKES)
def test_a_mistyped_name_gets_a_suggestion(shop, meant):
    for mistake in MISTAKES[meant]:
        with pytest.raises(sqlsample.Error, match=f"did you mean {meant}"):
            mistake(shop)


@pytest.mark.parametrize(
    ("condition", "parameters"),
    [
        ("x >", None),
        ("nope(x) > 1", None),
        ("x > ?", [object()]),
        ("x > ?", []),
        ("abs(x, 1, 2) > 1", None),
    ],
)
def test_no_drivers_exception_escapes(shop, condition, parameters):
    with pytest.raises(sqlsample.Error):
        rows(shop, 1, where=condition, parameters=parameters)
    with pytest.raises(sqlsample.Error):
        planner.estimate_rows(
            shop, f"SELECT 1 FROM orders WHERE {condition}", parameters=parameters
        )
    shop.close()
    with pytest.raises(sqlsample.Error, match="closed"):
        rows(shop, 1)


@pytest.mark.parametrize("k", [0.1, "10%"])
def test_a_share_as_k_points_to_fraction(shop, k):
    with pytest.raises(sqlsample.ArgumentError, match="for a share pass fraction="):
        rows(shop, k)


@pytest.mark.slow
def test_advice_names_arguments_in_python_and_flags_in_the_command(tmp_path):
    (path := tmp_path / "t.csv").write_text("1,a\n2,b\n")
    with pytest.raises(sqlsample.ArgumentError, match="pass header=False, or header=True"):
        rows(path, 1)
    assert "pass --no-header, or --header" in command.mistake("rows", path, "-k", 1)
    late = b"a,b\n" + b"x,y\n" * 200_000 + b'x,"y\n'  # found by the thread that feeds the pipe
    assert "pass --quote ''" in command.mistake("rows", "-k", 1, stdin=late)


@pytest.mark.parametrize(
    "call", [lambda con: rows(con, 3, per="x"), lambda con: planner.analyze(con, "t")]
)
def test_a_hosts_time_limit_is_the_exception_that_the_host_expects(call):
    con = sqlite3.connect(":memory:")
    numbers(con, 50_000)
    con.set_progress_handler(lambda: 1, 20_000)
    with pytest.raises(sqlite3.OperationalError, match=r"^interrupted$"):
        call(con)
    assert not con.in_transaction


@pytest.mark.parametrize("within", [None, 0.001])
@pytest.mark.parametrize(
    "sql",
    [
        'SELECT count(*) FROM orders WHERE "totl" > 5',
        'SELECT sum("totl") FROM orders WHERE x > 5',
        'SELECT count(*) FROM orders GROUP BY "totl"',
        'SELECT count(*) FROM orders WHERE x IN (SELECT "totl" FROM orders)',
    ],
)
def test_a_mistyped_name_in_double_quotes_is_not_taken_for_text(shop, sql, within):
    with pytest.raises(sqlsample.ArgumentError, match="did you mean 'total'"):
        planner.estimate(shop, sql, within=within)


def test_sqlites_text_in_double_quotes_is_still_text():
    con = sqlite3.connect(":memory:")
    numbers(con, 500, "orders", "x, iif(x % 5, 'kinds', 'other') AS kind")
    planner.analyze(con, "orders")
    for condition in ('kind = "kinds"', '"KIND" IN ("kinds", "none")'):
        assert planner.estimate_rows(con, f"SELECT 1 FROM orders WHERE {condition}").value == 400


@pytest.mark.parametrize(("given", "meant"), [("n", "k"), ("frac", "fraction"), ("by", "per")])
def test_pandas_name_for_an_option_leads_to_ours(shop, given, meant):
    with pytest.raises(sqlsample.ArgumentError, match=f"did you mean '{meant}'"):
        rows(shop, **{given: 1})


def test_a_closed_connection_cannot_be_registered(con):
    con.close()
    with pytest.raises(sqlsample.ArgumentError, match="closed"):
        sqlsample.register(con)


def test_an_unfinished_cursor_is_named_as_the_obstacle():
    con = sqlite3.connect(":memory:")
    numbers(con, 500)
    with pytest.raises(sqlsample.Error, match="a cursor of this connection is still reading"):
        for _ in con.execute("SELECT * FROM t"):
            planner.analyze(con, "t")
