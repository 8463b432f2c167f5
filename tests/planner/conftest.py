import sqlite3

import duckdb
import pytest

from sqlsample.planner import _rewrite


@pytest.fixture
def never_queried(monkeypatch):
    """Makes a sample answer even when it is its whole table."""
    monkeypatch.setattr(_rewrite, "is_small", lambda _: False)


@pytest.fixture(params=["sqlite", "duckdb"])
def con(request):
    """A driver's own connection to an empty database."""
    is_sqlite = request.param == "sqlite"
    con = sqlite3.connect(":memory:", isolation_level=None) if is_sqlite else duckdb.connect()
    yield con
    con.close()
