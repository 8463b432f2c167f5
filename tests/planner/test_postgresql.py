"""What is particular to PostgreSQL: its drivers, transactions, partitions and permissions."""

import uuid
from contextlib import closing

import psycopg
import psycopg2
import psycopg2.extras
import pytest
import sqlalchemy as sa
from click.testing import CliRunner
from sqlalchemy.orm import Session

import sqlsample
from sqlsample import planner
from sqlsample.cli import cli
from sqlsample.db.postgresql import PostgreSQL
from tests.planner.populations import create, execute, series, true_count

ROWS, SURE = 400_000, 1 - 1e-9
HALF = 'SELECT * FROM "Orders" WHERE u < 500'


@pytest.fixture(scope="module")
def server(new_database):
    engine = new_database("postgresql")
    create(engine, '"Orders"', ROWS, """u, '5%' AS "Note", CAST('{"a": 1}' AS JSONB) AS doc""")
    return engine


def url_of(engine):
    return engine.url.set(drivername="postgresql").render_as_string()


def assert_sampled(found, true):
    assert (found.exact, found.reliable) == (False, True), found
    assert found.low <= true <= found.high < 2 * true


@pytest.mark.parametrize("autocommit", [False, True])
@pytest.mark.parametrize("driver", [psycopg, psycopg2])
def test_a_drivers_own_connection(server, driver, autocommit):
    factory = {"row_factory": psycopg.rows.dict_row}
    if driver is psycopg2:
        factory = {"cursor_factory": psycopg2.extras.RealDictCursor}
    orders = sa.table("Orders", sa.column("u", sa.Integer), sa.column("Note"))
    with closing(driver.connect(url_of(server), **factory)) as con:
        con.autocommit = autocommit
        for stmt, parameters in [
            (f"""{HALF} AND "Note" LIKE '5%' AND doc ? 'a' FOR UPDATE""", None),
            (f"""{HALF} AND "Note" LIKE '5%%' AND u >= %s""", [0]),
            (f'{HALF} AND "Note" = %(note)s AND u::text <> %(note)s', {"note": "5%"}),
            (f"{HALF} AND u >= $1", [0]),
            (sa.select(orders).where(orders.c.u % 2 == 0, orders.c.Note.in_(["5%", "6"])), None),
        ]:
            assert_sampled(planner.estimate_rows(con, stmt, SURE, parameters=parameters), ROWS / 2)
        assert con.info.transaction_status == 0


@pytest.mark.parametrize("driver", ["psycopg", "psycopg2"])
def test_a_transaction_is_joined_and_left_usable(server, driver):
    engine = sa.create_engine(server.url.set(drivername=f"postgresql+{driver}"))
    with Session(engine) as session:
        session.execute(sa.text('UPDATE "Orders" SET u = 0'))
        assert_sampled(planner.estimate_rows(session, HALF, SURE), ROWS)
        with pytest.raises(sqlsample.Error, match="division by zero"):
            planner.estimate_rows(session, f"{HALF} AND 1 / u > 0")
        assert session.execute(sa.text('DELETE FROM "Orders" WHERE x = 0')).rowcount == 1
    assert_sampled(planner.estimate_rows(engine, HALF, SURE), ROWS / 2)  # among the dead rows
    engine.dispose()


def test_nothing_is_written(server):
    execute(server, "CREATE SEQUENCE counter")
    with pytest.raises(sqlsample.Error, match="read-only"):
        planner.estimate(server, "SELECT max(nextval('counter'))", within=0)
    with pytest.raises(sqlsample.Error, match="SQLite or DuckDB"):
        planner.analyze(server, "Orders")


def test_partitions(server):
    execute(server, "CREATE TABLE parted (x BIGINT, u INTEGER) PARTITION BY RANGE (x)")
    for i, (start, end) in enumerate([(0, 1000), (1000, 500_000), (500_000, 900_000)]):
        execute(
            server, f"CREATE TABLE p{i} PARTITION OF parted FOR VALUES FROM ({start}) TO ({end})"
        )
    execute(server, f"INSERT INTO parted SELECT * FROM {series(server, 900_000)}")
    for where in ("u < 500", "x >= 500000"):
        sql = f"SELECT * FROM parted WHERE {where}"
        found = [planner.estimate_rows(server, sql, SURE) for _ in range(5)]
        assert all(each.low <= true_count(server, sql) <= each.high for each in found)
    assert not planner.estimate_rows(server, "SELECT * FROM parted WHERE u < 500").exact
    assert planner.estimate_rows(server, "SELECT * FROM parted WHERE x < 900").exact


def test_a_server_without_tid_range_scans(server, monkeypatch):
    monkeypatch.setattr(PostgreSQL, "has_tid_range_scans", False)
    found = planner.estimate_rows(server, HALF)
    assert (found.exact, found.value) == (False, pytest.approx(ROWS / 2, rel=0.4))


def test_a_role_that_may_only_select_some_rows_or_columns(server):
    role = f"r{uuid.uuid4().hex}"
    create(server, "guarded", ROWS)
    execute(
        server,
        f"""CREATE ROLE {role}; GRANT SELECT ON guarded TO {role};
        GRANT SELECT (u) ON "Orders" TO {role};
        ALTER TABLE guarded ENABLE ROW LEVEL SECURITY;
        CREATE POLICY p ON guarded USING (u < 700)""",
    )
    with server.connect() as con:
        con.exec_driver_sql(f"SET LOCAL ROLE {role}; SET TRANSACTION READ ONLY")
        assert_sampled(planner.estimate_rows(con, "SELECT * FROM guarded", 0.9999), 0.7 * ROWS)
        assert planner.estimate_rows(con, 'SELECT u FROM "Orders"').value == ROWS
        with pytest.raises(sqlsample.Error, match="permission denied"):
            planner.estimate_rows(con, HALF)


def test_what_fails_on_a_sample_is_run(server):
    [(total,)] = planner.estimate(server, """SELECT max(u) * INTERVAL '1 day' FROM "Orders" """)
    [(mean,)] = planner.estimate(server, """SELECT avg(INTERVAL '1 day') FROM "Orders" """)
    assert (total.days, mean.days) == (999, 1)
    [(rounded,)] = planner.estimate(server, 'SELECT sum(u) / count(*) FROM "Orders"')
    assert (rounded.value, rounded.exact) == (499, True)


def test_the_command_takes_a_url(server):
    arguments = ["estimate", url_of(server), "orders", "--where", "u < 500"]
    assert (
        "sampled rows; live)" in CliRunner().invoke(cli, arguments, catch_exceptions=False).stdout
    )
    with pytest.raises(sqlsample.Error, match="needs no stored sample"):
        CliRunner().invoke(cli, ["analyze", *arguments[1:3]], catch_exceptions=False)


def test_sums_of_conditions_are_reliable(server):
    create(server, "bills", ROWS, "x % 4 = 0 AS paid")
    sql = "SELECT sum(CASE WHEN paid THEN 1 END), sum(1), avg(paid::int) FROM bills"
    for _ in range(5):
        [found] = planner.estimate(server, sql)
        for each, true in zip(found, (ROWS / 4, ROWS, 0.25), strict=True):
            assert_sampled(each, true)


def test_a_function_in_order_by_may_add_rows(server):
    sql = 'SELECT x FROM "Orders" ORDER BY generate_series(1, 2)'
    assert planner.estimate_rows(server, sql).value == 2 * ROWS
