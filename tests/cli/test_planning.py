import pytest
from click.testing import CliRunner

import sqlsample
from sqlsample.cli import cli
from tests import command
from tests.planning import numbers


def output(*arguments):
    """In this process, since a new one would spend a second on its imports."""
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False).stdout


def mistake(*arguments):
    with pytest.raises(sqlsample.Error) as caught:
        output(*arguments)
    return str(caught.value)


@pytest.mark.slow
def test_the_commands(engine):
    numbers(engine, 1000, "Orders", "x, x % 2 AS g")
    engine.dispose()
    db = engine.url.database
    assert output("estimate", db, "orders").startswith("1,000 (exact")
    assert "did you mean 'Orders'?" in mistake("analyze", db, "oders")
    assert "did you mean 'Orders'?" in mistake("estimate", db, "oders")
    assert output("analyze", db, "orders", "-k", 100) == "Stored 100 of 1,000 rows; read 1,000.\n"
    shown = output("estimate", db, "orders", "--where", "x >= 0 AND ':a ?' LIKE '%a%' -- all")
    assert shown.startswith("1,000 (95%: 966 to 1,000; 100 sampled rows; ")
    assert "nope" in command.mistake("estimate", db, "orders", "--where", "nope = 1")

    assert output("estimate", db, "select * from orders;").startswith("1,000 (95%: 966 to 1,000; ")
    by_g = "SELECT g, count(*) AS n FROM orders GROUP BY g ORDER BY g"
    exact = "500 (exact)"
    assert output("estimate", db, by_g, "--within", 0) == f"g  0\nn  {exact}\n\ng  1\nn  {exact}\n"
    assert output("estimate", db, by_g, "--rows").startswith("2 (95%: 2 to ")
    assert "max(x) is not supported" in mistake("estimate", db, "SELECT max(x) FROM orders")
    assert "anything but a SELECT" in mistake("estimate", db, "DELETE FROM orders")
    assert "--where goes with a table" in mistake("estimate", db, by_g, "--where", "x > 1")
