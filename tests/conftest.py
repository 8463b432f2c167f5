"""The suite runs on the backend that SQLSAMPLE_BACKEND selects, and on DuckDB's macros too."""

import os
import sqlite3
import uuid
from functools import cache

import duckdb
import pytest
from hypothesis import HealthCheck, settings

import sqlsample
from tests import postgresql
from tests.databases import BACKEND, DUCKDB_BACKEND, DUCKDB_KINDS, Database

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")

# Where DuckDB has the true aggregates, running a test again on the macros counts as slow.
_DUCKDBS = [DUCKDB_KINDS[0], *(pytest.param(k, marks=pytest.mark.slow) for k in DUCKDB_KINDS[1:])]


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="run the slow tests too")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--thorough"):
        left_out = {i for i in items if any(map(i.get_closest_marker, ["slow", "thorough"]))}
        config.hook.pytest_deselected(items=list(left_out))
        items[:] = [item for item in items if item not in left_out]


def pytest_report_header():
    return f"sqlsample backends: SQLite {BACKEND}, DuckDB {DUCKDB_BACKEND}"


@pytest.fixture(autouse=True)
def _seeded(request):
    sqlsample.seed(request.node.nodeid)


def _open(kind, caplog):
    if kind == "duckdb" and DUCKDB_BACKEND == "macro":
        pytest.skip("tests the true aggregates, which this DuckDB lacks")
    database = Database(kind, caplog)
    yield database
    database.con.close()


@pytest.fixture(params=["sqlite", *_DUCKDBS])
def db(request, caplog):
    """Every engine, and the macros."""
    yield from _open(request.param, caplog)


@pytest.fixture(params=["sqlite", "duckdb"])
def udf(request, caplog):
    """Every engine, with true aggregates."""
    yield from _open(request.param, caplog)


@pytest.fixture(params=_DUCKDBS)
def any_duck(request, caplog):
    yield from _open(request.param, caplog)


@pytest.fixture
def duck(caplog):
    yield from _open("duckdb", caplog)


@pytest.fixture(params=["sqlite", DUCKDB_KINDS[0]])
def each_engine(request, caplog):
    """With the best backend that it has."""
    yield from _open(request.param, caplog)


@pytest.fixture
def best_duck(caplog):
    yield from _open(DUCKDB_KINDS[0], caplog)


@pytest.fixture
def lite(caplog):
    yield from _open("sqlite", caplog)


@pytest.fixture(scope="session")
def postgres_url(request):
    if not request.config.getoption("--thorough"):
        pytest.skip("starts a PostgreSQL server: pass --thorough")
    if not postgresql.programs():
        pytest.skip("needs PostgreSQL: install its server, or put pg_ctl on the PATH")
    with postgresql.server() as url:
        yield url


@pytest.fixture(scope="session")
def new_database(request, tmp_path_factory):
    """Gives the engine of an empty database of a dialect."""
    from sqlalchemy import create_engine

    from tests.models import open_engine

    def on_server(dialect):
        if dialect == "postgresql":
            url = request.getfixturevalue("postgres_url")
        elif socket := os.environ.get(variable := f"SQLSAMPLE_{dialect.upper()}_SOCKET"):
            url = f"{dialect}+pymysql://root@/?unix_socket={socket}&charset=utf8mb4"
        else:
            pytest.skip(f"needs a server: set {variable}")
        server, name = create_engine(url, isolation_level="AUTOCOMMIT"), f"t{uuid.uuid4().hex}"
        with server.connect() as con:
            con.exec_driver_sql(f"CREATE DATABASE {name}")
        server.dispose()
        return server.url.set(database=name)

    def new(dialect):
        if dialect in ("sqlite", "duckdb"):
            engines.append(open_engine(f"{dialect}:///{tmp_path_factory.mktemp('db') / 'data'}"))
        else:
            engines.append(open_engine(on_server(dialect)))
        return engines[-1]

    engines = []
    yield new
    for engine in engines:
        engine.dispose()


@pytest.fixture(scope="session")
def applications(new_database):
    """Gives the engine of a dialect, with the rows of tests.models."""
    from tests import models

    @cache
    def application(dialect):
        engine = new_database(dialect)
        models.populate(engine)
        return engine

    return application


@pytest.fixture(params=["sqlite", "duckdb", "postgresql", "mariadb", "mysql"])
def dialect(request):
    return request.param


@pytest.fixture(params=["sqlite", "duckdb", "postgresql", "mariadb", "mysql"])
def session(request, applications):
    from sqlalchemy.orm import Session

    with Session(applications(request.param)) as session:
        yield session


@pytest.fixture(params=["sqlite", "duckdb"])
def engine(request, tmp_path):
    """An empty database in a file."""
    from sqlalchemy import create_engine

    engine = create_engine(f"{request.param}:///{tmp_path / 'data'}")
    yield engine
    engine.dispose()


@pytest.fixture(params=["sqlite", "duckdb"])
def con(request):
    """A driver's own connection to an empty database."""
    is_sqlite = request.param == "sqlite"
    con = sqlite3.connect(":memory:", isolation_level=None) if is_sqlite else duckdb.connect()
    yield con
    con.close()
