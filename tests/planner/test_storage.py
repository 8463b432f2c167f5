"""analyze, forget, and the catalog."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import duckdb
import pytest
import sqlalchemy as sa
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import column, select, table

import sqlsample
from sqlsample import planner
from sqlsample.planner import _analyze, _catalog
from tests.fairness import Biased, assert_uniform
from tests.planning import count, insert, numbers, run, stored, tables

MIGRATIONS = Path(__file__).parents[2] / "migrations"
on_sqlite = pytest.mark.parametrize("engine", ["sqlite"], indirect=True)
on_duckdb = pytest.mark.parametrize("engine", ["duckdb"], indirect=True)


def test_a_sample_is_stored_replaced_and_forgotten(engine):
    numbers(engine, 100)
    assert planner.analyze(engine, "t", 10) == (100, 10, 100)
    first = stored(engine)
    assert planner.analyze(engine, table("T"), 20) == (100, 20, 100)
    assert (len(set(first)), len(set(stored(engine))), len(tables(engine))) == (10, 20, 4)
    assert (planner.forget(engine, "t"), planner.forget(engine, "t")) == (True, False)
    assert tables(engine) == ["sqlsample_catalog", "sqlsample_version", "t"]
    with pytest.raises(sqlsample.Error, match="no sample of 't' yet; analyze the table first"):
        planner.is_stale(engine, "t")


def test_an_empty_table(engine):
    run(engine, "CREATE TABLE t (x INTEGER)")
    assert planner.analyze(engine, "t", append_key="x") == (0, 0, 0)
    assert (count(engine, "t").value, count(engine, "t").exact) == (0, True)
    run(engine, "INSERT INTO t VALUES (1)")
    assert planner.analyze(engine, "t", append_key="x") == (1, 1, 1)


def test_comparisons_behave_as_on_the_table(engine, never_queried):
    loose = "," if engine.name == "sqlite" else "INTEGER,"
    run(engine, f"CREATE TABLE t (a TEXT COLLATE NOCASE, b INTEGER, c {loose} d TEXT)")
    run(engine, "INSERT INTO t VALUES ('Oslo', 10, 10, '10'), ('oslo', 9, '9', 'Oslo')")
    run(engine, "CREATE VIEW v AS SELECT * FROM t")
    for name in ("t", "v"):
        planner.analyze(engine, name)
        for where in ("a = 'OSLO'", "d = 'OSLO'", "b = '10'", "c = '10'", "c = 9", "d < '9'"):
            [(expected,)] = run(engine, f"SELECT count(*) FROM {name} WHERE {where}")
            assert count(engine, name, where).value == expected, where


@on_sqlite
@pytest.mark.parametrize(
    "definition",
    [
        "(x ANY, y TEXT COLLATE RTRIM) STRICT",
        "(x BLOB PRIMARY KEY, y TEXT COLLATE a_collation_with_a_long_name) WITHOUT ROWID",
        "(x, y COLLATE RTRIM, rowid, z AS (x || y))",
        "(x, y COLLATE RTRIM, rowid, _rowid_, oid)",
    ],
)
def test_kinds_of_sqlite_table(engine, definition, never_queried):
    @sa.event.listens_for(engine, "connect")
    def add_collation(con, _):
        con.create_collation("a_collation_with_a_long_name", lambda a, b: a.strip() != b.strip())

    run(engine, f"CREATE TABLE t {definition}")
    run(engine, "INSERT INTO t (x, y) VALUES ('1', 'a '), (1, 'a'), (x'00', 'a  ')")
    planner.analyze(engine, "t")
    assert [count(engine, "t", where).value for where in ("x = 1", "y = 'a'")] == [1, 3]


@pytest.mark.parametrize("name", ["order", 'it\'s "100%" x:y ?', "a.b", "Ünï"])
@pytest.mark.parametrize("schema", [None, "my schema"])
@pytest.mark.slow
def test_awkward_names(engine, name, schema, never_queried):
    if schema and engine.name == "sqlite":
        attach = f"ATTACH '{engine.url.database}2' AS \"{schema}\""
        sa.event.listen(engine, "connect", lambda con, _: con.execute(attach))
    elif schema:
        run(engine, f'CREATE SCHEMA "{schema}"')
    quoted = '"' + name.replace('"', '""') + '"'
    path = f'"{schema or "main"}".{quoted}'
    run(engine, f"CREATE TABLE {path} AS SELECT 1 AS {quoted} UNION ALL SELECT 2")
    t = table(name, column(name), schema=schema)
    planner.analyze(engine, t if schema else name, append_key=t.c[name])
    run(engine, f"INSERT INTO {path} VALUES (3)")
    assert planner.analyze(engine, t, append_key=name).rows_read == 1
    run(engine, f"INSERT INTO {path} VALUES (4)")
    for source in (t, t.alias("other")):
        found = planner.estimate_rows(engine, select(source).where(source.c[name] > 1))
        assert (found.value, found.sample_rows, found.reliable) == (3, 2, True)


def extended(engine, trials):
    samples = []
    for _ in range(trials):
        run(engine, "DELETE FROM t WHERE x > 1")
        planner.analyze(engine, "t", 1, append_key="x")
        run(engine, "INSERT INTO t VALUES (2), (3), (4), (5), (6), (7), (8), (9)")
        assert planner.analyze(engine, "t", 1, append_key="x") == (10, 1, 8)
        samples += stored(engine)
    return samples


@pytest.mark.thorough
def test_appending_is_fair(monkeypatch):
    engine = sa.create_engine("sqlite://")
    numbers(engine, 2)
    assert_uniform(extended(engine, 300), range(10))
    monkeypatch.setattr(
        _analyze, "hypergeometric", lambda _, old, __, rng: old and rng.randrange(2)
    )
    with pytest.raises(Biased):
        assert_uniform(extended(engine, 300), range(10))


def test_appending_keeps_a_random_part_of_the_old_sample(engine):
    """Four thousand rows in five appends: each part and each half of it keeps its share."""
    numbers(engine, 4000, "source")
    run(engine, "CREATE TABLE t AS SELECT * FROM source WHERE x < 0")
    for start, end in [(0, 400), (400, 800), (800, 3000), (3000, 3000), (3000, 4000)]:
        run(engine, f"INSERT INTO t SELECT * FROM source WHERE x >= {start} AND x < {end}")
        assert planner.analyze(engine, "t", 600, "x") == (end, min(end, 600), end - start)
    assert len(set(stored(engine))) == 600
    assert_uniform([x // 200 for x in stored(engine)], range(20))


def test_it_draws_afresh_when_appending_would_be_unfair(engine):
    numbers(engine, 50)
    planner.analyze(engine, "t", 10, "x")
    assert planner.analyze(engine, "t", 5, "x") == (50, 5, 0)
    assert planner.analyze(engine, "t", 20, "x") == (50, 20, 50)  # a larger k
    run(engine, "INSERT INTO t VALUES (49)")
    assert planner.analyze(engine, "t", 20, "x") == (51, 20, 51)  # a tie with the greatest key
    run(engine, "ALTER TABLE t ADD COLUMN y INTEGER")
    assert planner.analyze(engine, "t", 20, "x") == (51, 20, 51)
    with pytest.raises(sqlsample.Error, match="append_key 'y' has NULLs"):
        planner.analyze(engine, "t", 20, "y")


def test_staleness_and_a_changed_schema(engine):
    numbers(engine, 100)
    planner.analyze(engine, "t", 10)
    insert(engine, 5, columns="x + 100")
    assert (planner.is_stale(engine, "t"), planner.is_stale(engine, "t", 0.01)) == (False, True)
    run(engine, "ALTER TABLE t ADD COLUMN y INTEGER")
    assert planner.is_stale(engine, "t")
    assert str(count(engine, "t")).startswith("105 (exact; the table's columns have changed")


@pytest.mark.parametrize("statement", ["DELETE FROM", "DROP TABLE"])
def test_analyze_after_every_table_was_emptied(con, statement):
    numbers(con, 1000)
    planner.analyze(con, "t", 100)
    for name in set(tables(con)) - {"t", "sqlsample_version"}:
        run(con, f"DELETE FROM {name}")
    run(con, f"{statement} sqlsample_version")
    assert planner.analyze(con, "t", 100) == (1000, 100, 1000)
    assert (count(con, "t").sample_rows, len(tables(con))) == (100, 4)


@pytest.mark.parametrize("con", ["duckdb"], indirect=True)
def test_two_first_analyzes_at_once_leave_one_sample(con):
    numbers(con, 1000)
    planner.analyze(con, "t", 10)
    planner.forget(con, "t")
    first, second = con.cursor(), con.cursor()
    for cursor in (first, second):
        run(cursor, "BEGIN; SELECT count(*) FROM t")
    planner.analyze(first, "t", 10)
    run(first, "COMMIT")
    with pytest.raises(sqlsample.Error, match="another connection is writing"):
        planner.analyze(second, "t", 10)
    assert len(tables(con)) == 4


@contextmanager
def read_only(engine):
    engine.dispose()
    if engine.name == "sqlite":
        engine = sa.create_engine(f"sqlite:///file:{engine.url.database}?mode=ro&uri=true")
    else:
        engine = sa.create_engine(engine.url, connect_args={"read_only": True})
    yield engine
    engine.dispose()


def test_a_read_only_database(engine):
    numbers(engine, 10)
    planner.analyze(engine, "t", 5)
    with read_only(engine) as reader:
        assert count(reader, "t").value == 10
        for change in (planner.analyze, planner.forget):
            with pytest.raises(sqlsample.Error, match="is read-only; open it for writing"):
                change(reader, "t")


def test_mistakes_change_nothing(engine):
    numbers(engine, 10)
    for arguments, message in [
        (("nope",), "no table named 'nope'"),
        ((5,), "table must be a Table, a mapped class or a name"),
        (("t", 0), "k must be at least 1"),
        (("t", 5, "nope"), "no column named 'nope'; there are 'x'"),
    ]:
        with pytest.raises(sqlsample.Error, match=message):
            planner.analyze(engine, *arguments)
    assert tables(engine) == ["t"]


@pytest.mark.parametrize("options", [{}, {"isolation_level": "AUTOCOMMIT"}])
def test_a_failure_midway_leaves_the_old_sample(engine, monkeypatch, options):
    numbers(engine, 100)
    engine = engine.execution_options(**options) if engine.name == "sqlite" else engine
    planner.analyze(engine, "t", 10)
    before = stored(engine), tables(engine)
    monkeypatch.setattr(_catalog, "add", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        planner.analyze(engine, "t", 20)
    assert (stored(engine), tables(engine)) == before


ANALYZE_FOR_EVER = """
import itertools, sys, sqlalchemy, sqlsample.planner
engine = sqlalchemy.create_engine(sys.argv[1])
for k in itertools.islice(itertools.cycle([3000, 4000]), int(sys.argv[2])):
    try:
        sqlsample.planner.analyze(engine, "t", k)
    except sqlsample.Error as error:
        assert "another connection is writing" in str(error)
    print(flush=True)
"""


def analyzer(engine, times):
    command = [sys.executable, "-c", ANALYZE_FOR_EVER, str(engine.url), str(times)]
    return subprocess.Popen(command, stdout=subprocess.PIPE)


def assert_whole(engine):
    [(size,)] = run(engine, "SELECT sample_rows FROM sqlsample_catalog")
    assert size in (3000, 4000)
    assert (len(set(stored(engine))), len(tables(engine))) == (size, 4)
    assert run(engine, "SELECT count(*) FROM t") == [(count(engine, "t").value,)] == [(20_000,)]
    engine.dispose()


@pytest.mark.thorough
def test_being_killed_loses_nothing(engine):
    numbers(engine, 20_000)
    engine.dispose()
    for delay in sqlsample.sample(range(80), 4):
        with analyzer(engine, 10**6) as process:
            assert process.stdout.readline()
            time.sleep(delay / 1000)
            process.kill()
        assert_whole(engine)


@on_sqlite
@pytest.mark.thorough
def test_two_processes_at_once(engine):
    numbers(engine, 20_000)
    with analyzer(engine, 15) as one, analyzer(engine, 15) as other:
        assert (one.wait(), other.wait()) == (0, 0)
    assert_whole(engine)


@pytest.mark.parametrize("revision", ["0001", "base"])
def test_downgrade_and_upgrade(engine, revision):
    numbers(engine, 10)
    planner.analyze(engine, "t", 5)
    with engine.begin() as con:
        config = Config(attributes={"connection": con})
        config.set_main_option("script_location", str(MIGRATIONS))
        command.downgrade(config, revision)
    if revision == "base":
        assert tables(engine) == ["sqlsample_version", "t"]
    else:
        assert count(engine, "t").value == 10
    assert planner.analyze(engine, "t").sample_rows == 10
    assert run(engine, "SELECT * FROM sqlsample_version") == [(_catalog.REVISIONS[-1],)]


def test_the_listed_revisions_are_those_in_the_history():
    history = ScriptDirectory(MIGRATIONS).walk_revisions()
    assert tuple(script.revision for script in history)[::-1] == _catalog.REVISIONS


def test_format_0001_still_opens(engine):
    """The stored format, spelled out. This test must never change."""
    collation = "BINARY" if engine.name == "sqlite" else ""
    for sql in f"""
        CREATE TABLE t (x INTEGER);
        INSERT INTO t VALUES (1), (2), (3), (4), (5);
        CREATE TABLE sqlsample_version (version_num VARCHAR(32) PRIMARY KEY);
        INSERT INTO sqlsample_version VALUES ('0001');
        CREATE TABLE sqlsample_sample_0123456789abcdef (x INTEGER, sqlsample_row BIGINT);
        INSERT INTO sqlsample_sample_0123456789abcdef VALUES (4, 1), (2, 2);
        CREATE TABLE sqlsample_catalog (schema_name TEXT, table_name TEXT,
            sample_table TEXT PRIMARY KEY, table_rows BIGINT, sample_rows BIGINT,
            analyzed_at TEXT, "columns" TEXT, ranges TEXT, watermark TEXT);
        INSERT INTO sqlsample_catalog VALUES ('main', 't', 'sqlsample_sample_0123456789abcdef',
            4, 2, '2026-01-01T00:00:00+00:00',
            '[{{"name": "x", "type": "INTEGER", "collation": "{collation}"}}]',
            '{{"x": {{"min": 1.0, "max": 4.0, "outliers": false}}}}',
            '{{"column": "x", "value": {4 if engine.name == "sqlite" else '"4"'}, "rows": 1}}')
    """.split(";"):
        run(engine, sql)
    assert count(engine, "t", "x > 3").value == 2
    assert planner.analyze(engine, "t", 2, "x") == (5, 2, 1)


def test_format_0002_still_opens(engine):
    """The stored format, spelled out. This test must never change."""
    collation, digest = {
        "sqlite": ("BINARY", "e274f0f4922fc85b"),
        "duckdb": ("", "cc9e650bcf0015d9"),
    }[engine.name]
    first = 1 if engine.name == "sqlite" else 0
    for sql in f"""
        CREATE TABLE t (x INTEGER);
        INSERT INTO t VALUES (1), (2), (3), (4), (5);
        CREATE TABLE sqlsample_version (version_num VARCHAR(32) PRIMARY KEY);
        INSERT INTO sqlsample_version VALUES ('0002');
        CREATE TABLE sqlsample_sample_0123456789abcdef
            (x INTEGER, sqlsample_row BIGINT, sqlsample_rowid BIGINT);
        INSERT INTO sqlsample_sample_0123456789abcdef
            VALUES (4, 1, {first + 3}), (2, 2, {first + 1});
        CREATE TABLE sqlsample_catalog (schema_name TEXT, table_name TEXT,
            sample_table TEXT PRIMARY KEY, table_rows BIGINT, sample_rows BIGINT,
            analyzed_at TEXT, "columns" TEXT, ranges TEXT, watermark TEXT, places TEXT,
            unique_columns TEXT);
        INSERT INTO sqlsample_catalog VALUES ('main', 't', 'sqlsample_sample_0123456789abcdef',
            4, 2, '2026-01-01T00:00:00+00:00',
            '[{{"name": "x", "type": "INTEGER", "collation": "{collation}"}}]',
            '{{"x": {{"min": 1.0, "max": 4.0, "outliers": false}}}}',
            '{{"column": "x", "value": {4 if engine.name == "sqlite" else '"4"'}, "rows": 1}}',
            '{{"position": "rowid", "spans": [[{first}, {first + 3}]],
                "digests": {{"x": "{digest}"}}, "telling": "x"}}',
            '["x"]')
    """.split(";"):
        run(engine, sql)
    found = count(engine, "t", "x > 3")
    assert (found.value, found.reliable) == (3, True)
    assert not planner.is_stale(engine, "t", 0.25)
    assert planner.analyze(engine, "t", 2, "x") == (5, 2, 1)


def as_format_0001(engine):
    for (sample,) in run(engine, "SELECT sample_table FROM sqlsample_catalog"):
        run(engine, f"ALTER TABLE {sample} DROP COLUMN sqlsample_rowid")
    for name in ("places", "unique_columns"):
        run(engine, f"ALTER TABLE sqlsample_catalog DROP COLUMN {name}")
    run(engine, "UPDATE sqlsample_version SET version_num = '0001'")


def test_format_0001_answers_read_only_and_keeps_its_samples_when_upgraded(engine):
    for name in ("t", "other"):
        numbers(engine, 1000, name)
        planner.analyze(engine, name, 100)
    as_format_0001(engine)
    before = count(engine, "other", "x < 500")
    with read_only(engine) as reader:
        found = count(reader, "other", "x < 500")
        assert (found.value, found.reliable) == (before.value, True)
        assert not planner.is_stale(reader, "other")
    assert run(engine, "SELECT * FROM sqlsample_version") == [("0001",)]
    planner.analyze(engine, "t", 100)
    assert run(engine, "SELECT * FROM sqlsample_version") == [("0002",)]
    assert count(engine, "other", "x < 500").value == before.value
    run(engine, "INSERT INTO other SELECT x FROM t")
    assert not count(engine, "other").reliable
    run(engine, "DELETE FROM other")
    run(engine, "INSERT INTO other SELECT -x FROM t")
    assert planner.is_stale(engine, "other")


def test_a_newer_catalog_is_refused_untouched(engine):
    numbers(engine, 10)
    planner.analyze(engine, "t", 5)
    run(engine, "UPDATE sqlsample_version SET version_num = '9999'")
    before = stored(engine), tables(engine)
    for call in (planner.analyze, planner.forget, planner.is_stale, count):
        with pytest.raises(sqlsample.Error, match=r"format 9999, from a newer .*upgrade sqlsample"):
            call(engine, "t")
    assert (stored(engine), tables(engine)) == before


@on_sqlite
def test_the_applications_alembic_is_left_alone(engine):
    run(engine, "CREATE TABLE alembic_version AS SELECT 'theirs' AS version_num")
    numbers(engine, 10)
    planner.analyze(engine, "t")
    assert run(engine, "SELECT * FROM alembic_version") == [("theirs",)]

    def dropped(**options):
        with engine.connect() as con:
            changes = compare_metadata(MigrationContext.configure(con, opts=options), sa.MetaData())
        return [change[1].name for change in changes]

    assert (len(dropped()), dropped(include_name=planner.include_name)) == (4, ["t"])


def test_estimates_go_on_while_another_thread_analyzes():
    with duckdb.connect() as con, ThreadPoolExecutor(1) as pool:
        numbers(con, 2000)
        planner.analyze(con, "t", 100)
        writer, values = con.cursor(), []
        analyzing = pool.submit(lambda: [planner.analyze(writer, "t", 100) for _ in range(15)])
        while not analyzing.done():
            values.append(planner.estimate_rows(con, "SELECT * FROM t").value)
        assert (len(analyzing.result()), set(values)) == (15, {2000})
