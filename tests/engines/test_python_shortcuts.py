"""The Python backend's shortcuts on DuckDB, against the plain way with the same random numbers."""

import pytest

import sqlsample
from tests.databases import needs_aggregates, python_only

pytestmark = [needs_aggregates, python_only]


@pytest.fixture
def scattered(duck):
    """Three batches, each with a few rows of each of 200 groups."""
    duck.rows("SET threads = 1")
    duck.rows("CREATE TABLE t AS SELECT i - 99 AS x, hash(i) % 200 AS g FROM range(6000) r(i)")
    return duck


@pytest.mark.parametrize(
    "query",
    [
        "SELECT RESERVOIR(x, 3) FROM t",
        "SELECT RESERVOIR(x, 0) FROM t",
        "SELECT RESERVOIR(x, 99) FROM t",
        "SELECT RESERVOIR(x::INTEGER, 2), RESERVOIR(x * 2 ** 40, 4) FROM t",
        "SELECT RESERVOIR(x << 40, 2) FROM t WHERE x >= 0 AND x % 3 > 0",
        "SELECT RESERVOIR(x, 2) FILTER (x % 2 = 0) FROM t",
        "SELECT RESERVOIR(CASE WHEN x % 3 > 0 THEN x END, 2) FROM t",
        "SELECT RESERVOIR(7, 99), RESERVOIR({a: x::VARCHAR}, 2) FROM t",
        "SELECT RESERVOIR_ONE(x), RESERVOIR_CHOICES(x, 5) FROM t",
    ],
)
def test_counting_rows_gives_what_feeding_them_does(scattered, monkeypatch, query):
    from sqlsample.engines.duckdb.python_backend import aggregates
    from sqlsample.engines.duckdb.python_backend.vectors import Reader

    def draw():
        sqlsample.seed(1)
        return scattered.rows(f"{query} GROUP BY g ORDER BY g")

    def feed_each_row(held, batch, _):
        replaced.append(batch)
        for row in batch.rows:
            aggregates._feed(held, batch, batch.addresses[row], [row])

    quick, replaced = draw(), []
    monkeypatch.setattr(aggregates, "_count", feed_each_row)
    monkeypatch.setattr(Reader, "value_reader", lambda self: self.value)
    assert draw() == quick
    assert replaced


def test_counting_rows_notices_a_k_that_changes_between_batches(scattered, monkeypatch):
    """Such a k is seldom a constant vector, so here it is taken for one."""
    from sqlsample.engines.duckdb.python_backend.batch import Batch

    def with_constant_settings(self, *given):
        start(self, *given)
        self.constant_settings = self._settings_of(0)

    start = Batch.__init__
    monkeypatch.setattr(Batch, "__init__", with_constant_settings)
    query = "SELECT RESERVOIR(x, 2 + rowid // 4096) FROM t GROUP BY g"
    assert "k changed from 2 to 3" in scattered.error(query)
