import asyncio
import sqlite3
from contextlib import closing

import pytest

from sqlsample import planner
from tests.adapters import example
from tests.planning import numbers

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("kind", ["files", "immutables"])
def test_datasette(tmp_path, kind):
    app = pytest.importorskip("datasette.app")
    with closing(sqlite3.connect(path := tmp_path / "shop.db", isolation_level=None)) as con:
        numbers(con, 1000, "orders")
        planner.analyze(con, "orders", 10)
    endless = "WITH RECURSIVE r(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM r) SELECT {} FROM r"

    async def visit():
        given = {"files": [], kind: [str(path)]}
        datasette = app.Datasette(**given, settings={"sql_time_limit_ms": 300})
        await datasette.invoke_startup()

        async def get(**parameters):
            page = await datasette.client.get(
                "/shop.json", params=parameters, follow_redirects=True
            )
            return page.json()

        assert len((await get(sql=example("sql", "Datasette"), k="7"))["rows"]) == 7
        for call in ("RESERVOIR_PER(i, i % 9, 2)", "count(RESERVOIR_ROWIDS('orders', 999))"):
            assert not (await get(sql=endless.format(call)))["ok"]
        hidden = await datasette.get_database("shop").hidden_table_names()
        assert len({name for name in hidden if name.startswith("sqlsample_")}) == 3
        assert "orders" not in hidden

    asyncio.run(visit())
