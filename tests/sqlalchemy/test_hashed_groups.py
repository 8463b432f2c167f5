"""On SQLite, sample(per=) groups by hashing only where GROUP BY would give the same groups."""

from collections import Counter
from random import Random

import pytest
import sqlalchemy as sa

import sqlsample
from sqlsample.sqlalchemy import sample

t = sa.Table("t", sa.MetaData(), sa.Column("id", sa.Integer, primary_key=True), sa.Column("g"))
#: The model knows of none of these.
SCHEMAS = {
    "TABLE t (id INTEGER PRIMARY KEY, g)": True,
    "TEMP TABLE t (id INTEGER PRIMARY KEY, g TEXT)": True,
    "TABLE t (id INTEGER PRIMARY KEY, g collate NOCASE)": False,
    "TEMP TABLE t (id INTEGER PRIMARY KEY, g COLLATE RTRIM)": False,
    "TABLE t (id, g)": False,
}


@pytest.mark.parametrize("engine", ["sqlite"], indirect=True)
@pytest.mark.parametrize("schema", SCHEMAS)
def test_the_groups_are_the_engines(engine, schema):
    sqlsample.register(engine)
    rng, cells = Random(1), ["a", "A", "a ", 1, 1.0, "1", b"a", None]
    with engine.begin() as con:
        if "TEMP" in schema:
            con.exec_driver_sql("CREATE TABLE main.t (id INTEGER PRIMARY KEY, g)")
        con.exec_driver_sql(f"CREATE {schema}")
        con.execute(t.insert(), [{"id": i, "g": rng.choice(cells)} for i in range(90)])
        groups = dict(con.exec_driver_sql("SELECT id, min(id) OVER (PARTITION BY g) FROM t").all())
        for source in (t, t.alias()):
            for k in (0, 2, 99):
                stmt = sa.select(source).where(source.c.id % 5 > 0)
                sizes = Counter(groups[i] for i in con.scalars(stmt))
                drawn = con.scalars(sample(stmt, k, per=source.c.g)).all()
                assert len(set(drawn)) == len(drawn)
                assert Counter(map(groups.get, drawn)) == +Counter(
                    {g: min(k, n) for g, n in sizes.items()}
                )

        class Nothing:
            def step(self, *_): ...
            def finalize(self): ...

        con.connection.create_aggregate("RESERVOIR_PER", 3, Nothing)
        assert (con.scalars(sample(sa.select(t), 1, per=t.c.g)).all() == []) == SCHEMAS[schema]
