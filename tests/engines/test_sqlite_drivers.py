"""Every copy of SQLite in a process is served, whichever driver brought it."""

import sqlite3
from importlib.util import find_spec
from itertools import permutations

import pytest
import sqlalchemy as sa
from sqlalchemy.dialects import registry
from sqlalchemy.dialects.sqlite.base import SQLiteDialect

import sqlsample
from tests.databases import BACKEND, native_only, run_python

OPENERS = {
    "sqlite3": "sqlite3.connect(':memory:')",
    "apsw": "apsw.Connection(':memory:')",
    "pysqlite3": "pysqlite3.connect(':memory:')",
}
DRIVERS = [name for name in OPENERS if find_spec(name)]


def connect(driver):
    module = pytest.importorskip(driver)
    return module.Connection(":memory:")


@pytest.fixture(params=OPENERS)
def con(request):
    con = connect(request.param)
    yield con
    con.close()


def value(con, sql):
    [(result,)] = con.execute(sql)
    return result


@pytest.mark.parametrize("order", list(permutations(DRIVERS)), ids="-".join)
@pytest.mark.slow
def test_whichever_opens_first(order):
    output = run_python(f"""
        import sqlsample, {", ".join(order)}
        cons = [{", ".join(OPENERS[name] for name in order)}]
        print(*map(sqlsample.register, cons))
        rows = "WITH RECURSIVE r(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM r LIMIT 1000)"
        for con in cons * 2:
            print(*next(con.execute(rows + "SELECT RESERVOIR_BY(i, i, 3, 7) FROM r")))
    """)
    assert output.split() == [BACKEND] * len(order) + ["[717,173,677]"] * 2 * len(order)


def test_every_aggregate_and_an_error(con, caplog):
    assert sqlsample.register(con) == sqlsample.register(con) == BACKEND
    calls = "RESERVOIR('é', 2), RESERVOIR_ONE(x'00'), RESERVOIR_WEIGHTED(1.5, 2, 1)"
    query = f"SELECT {calls}, RESERVOIR_MERGE('[3]', 1, 5), RESERVOIR(NULL, 1)"
    assert list(con.execute(query)) == [('["é"]', b"\0", "[1.5]", "[3]", None)]
    with pytest.raises(Exception) as caught:
        value(con, "SELECT RESERVOIR(1, -1)")
    assert "k must be a whole number" in f"{caught.value} {caplog.text}"
    with pytest.raises(Exception, match="not authorized"):
        value(con, "SELECT load_extension('anything')")


@native_only
@pytest.mark.parametrize(
    ("call", "expected"),
    [
        ("RESERVOIR(7, 1)", "[[7]]"),
        ("RESERVOIR_BY('a', 1, 1) OVER ()", '[["a"]]'),
        ("RESERVOIR_WEIGHTED(7, 1, 1)", "[[7]]"),
        ("RESERVOIR_MERGE('[7]', 1, 1)", "[[7]]"),
        ("RESERVOIR_ONE(json_object('a', 1))", '[{"a":1}]'),
        ("RESERVOIR_ONE('[7]')", '["[7]"]'),
    ],
)
def test_a_sample_nests_in_json(con, call, expected):
    sqlsample.register(con)
    if "OVER" in call and value(con, "SELECT json_array(json_group_array(7) OVER ())") != "[[7]]":
        expected = '["[\\"a\\"]"]'  # this SQLite forgets that of its own window functions too
    assert value(con, f"SELECT json_array({call})") == expected


def test_json_makes_a_sample_nest_on_either_backend(con):
    sqlsample.register(con)
    assert value(con, "SELECT json_object('ids', json(RESERVOIR(7, 1)))") == '{"ids":[7]}'


AUTHORIZERS = {
    "no functions": lambda action, *_: int(action == sqlite3.SQLITE_FUNCTION),
    "functions give NULL": lambda action, *_: 2 * (action == sqlite3.SQLITE_FUNCTION),
    "nothing at all": lambda *_: sqlite3.SQLITE_DENY,
}


@pytest.mark.parametrize("authorizer", AUTHORIZERS)
def test_an_authorizer_does_not_change_the_backend(con, authorizer):
    con.set_authorizer(AUTHORIZERS[authorizer])
    assert sqlsample.register(con) == sqlsample.register(con) == BACKEND
    con.set_authorizer(lambda *_: sqlite3.SQLITE_OK)
    window = "OVER ()" if BACKEND == "native" else ""
    assert value(con, f"SELECT RESERVOIR(1, 1) {window}") == "[1]"


def test_a_closed_connection_is_the_drivers_error(con):
    con.close()
    with pytest.raises(Exception, match="closed"):
        sqlsample.register(con)


def assert_served(engine):
    assert sqlsample.register(engine) == BACKEND
    with engine.connect() as connection:
        assert connection.scalar(sa.text("SELECT RESERVOIR(7, 2)")) == "[7]"
    engine.dispose()


def test_an_engine_on_pysqlite3():
    pysqlite3 = pytest.importorskip("pysqlite3.dbapi2")
    assert_served(sa.create_engine("sqlite://", module=pysqlite3))
    assert_served(sa.create_engine("sqlite://", creator=lambda: connect("pysqlite3")))


class ApswDriver:
    """The least that makes apsw a DB-API driver, in the way that its dialects do."""

    paramstyle, sqlite_version_info, Error = "qmark", (3, 45), sqlite3.Error

    def __init__(self):
        self._connection = connect("apsw")
        self.cursor, self.close = self._connection.cursor, self._connection.close
        self.commit = self.rollback = lambda: None

    @classmethod
    def connect(cls, *_):
        return cls()


class ApswDialect(SQLiteDialect):
    driver, supports_statement_cache = "apsw", True
    import_dbapi = classmethod(lambda _: ApswDriver)

    def get_isolation_level(self, _):
        return "SERIALIZABLE"


def test_an_engine_on_apsw():
    registry.register("sqlite.apsw", __name__, "ApswDialect")
    assert_served(sa.create_engine("sqlite+apsw://"))
