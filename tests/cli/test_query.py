import gzip
import json
import signal
import sqlite3
import subprocess
import time
from contextlib import closing

import duckdb
import pytest

import sqlsample
from sqlsample.cli.results import DuckDBResult
from sqlsample.engines import duckdb as engine
from tests.command import COMMAND, mistake, on_terminal, output
from tests.databases import BACKEND


@pytest.fixture(params=["sqlite", "duckdb"])
def database(request, tmp_path):
    """Named like the other engine's files."""
    module, name = (sqlite3, "a b?.duckdb") if request.param == "sqlite" else (duckdb, "a b.sqlite")
    with closing(module.connect(tmp_path / name)) as con:
        con.execute("CREATE TABLE t AS SELECT 7 AS x, 'a,\"b\"' AS s, 0.5 AS f, NULL AS n")
    return tmp_path / name


def test_a_query_on_memory():
    header, row = output("query", "SELECT RESERVOIR(i, 3) AS s FROM range(3) r(i)").splitlines()
    assert (header, sorted(json.loads(row.strip('"')))) == ("s", [0, 1, 2])


@pytest.mark.slow
def test_the_engine_is_told_by_content(database):
    query = "SELECT RESERVOIR(x, 2) AS a, RESERVOIR_ONE(s) AS a FROM t"
    assert output("query", query, "--db", database) == 'a,a\n[7],"a,""b"""\n'
    assert "k must be a whole number" in mistake(
        "query", "SELECT RESERVOIR(1, -1)", "--db", database
    )
    assert "read" in mistake("query", "DROP TABLE t", "--db", database)


@pytest.mark.slow
def test_output_files(database, tmp_path):
    for name in ("o.csv.gz", "o.tsv", "o.jsonl", "o.parquet"):
        assert output("query", "SELECT * FROM t", "--db", database, "-o", tmp_path / name) == ""
    assert gzip.decompress((tmp_path / "o.csv.gz").read_bytes()) == b'x,s,f,n\n7,"a,""b""",0.5,\n'
    assert (tmp_path / "o.tsv").read_text() == 'x\ts\tf\tn\n7\t"a,""b"""\t0.5\t\n'
    assert (tmp_path / "o.jsonl").read_text() == '{"x":7,"s":"a,\\"b\\"","f":0.5,"n":null}\n'
    assert duckdb.sql(f"FROM '{tmp_path}/o.parquet'").fetchall() == [(7, 'a,"b"', 0.5, None)]


@pytest.mark.slow
def test_output_spares_sources_and_leaves_no_half_file(tmp_path):
    source, old = tmp_path / "in.csv", tmp_path / "old.csv"
    for path in (source, old):
        path.write_text("x\n1\n")
    assert "is a source" in mistake("query", f"FROM '{tmp_path}/i*.csv'", "-o", source)
    failing = "SELECT CASE WHEN i < 500000 THEN i ELSE error('late') END FROM range(600000) r(i)"
    assert "late" in mistake("query", failing, "-o", old)
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == dict.fromkeys(
        ["in.csv", "old.csv"], "x\n1\n"
    )


@pytest.mark.parametrize(
    ("last", "message"), [("error('late')", "late"), ("i", "DuckDB did not say why")]
)
def test_an_interrupt_without_ctrl_c_is_a_failure(last, message):
    """DuckDB's threads interrupt each other when one fails, and a stream may see only that."""
    query = f"SELECT CASE WHEN i < 500000 THEN i ELSE {last} END FROM range(600000) r(i)"
    with duckdb.connect(config={"threads": 1}) as con:
        rows = DuckDBResult(con, con.sql(query)).as_text()
        next(rows)
        con.interrupt()
        with pytest.raises((duckdb.Error, sqlsample.Error), match=message):
            list(rows)


@pytest.mark.slow
def test_mistakes_get_one_line(tmp_path):
    assert "No such file" in mistake("query", "SELECT 1", "--db", tmp_path / "missing.db")
    assert not list(tmp_path.iterdir())
    assert "neither a SQLite nor a DuckDB" in mistake("query", "SELECT 1", "--db", __file__)
    assert "syntax error" in mistake("query", "SELEC 1 +")
    assert "--format" in mistake("query", "SELECT 1", "-o", tmp_path / "out.xyz")
    assert "Missing argument" in mistake("query")


@pytest.mark.slow
def test_a_terminal_gets_a_table_and_obeys_no_cell():
    query = "SELECT '[bold]a[/bold]' AS \"[red]\", chr(27) || '[2J' || chr(155) AS b, NULL AS c"
    for form in ("table", "csv"):
        shown = on_terminal("query", query, "--format", form)
        assert all(text in shown for text in ("[bold]a[/bold]", "[red]", r"\x1b[2J\x9b"))
        assert "\x1b[2J" not in shown
    assert "─" in on_terminal("query", query)


@pytest.mark.slow
def test_a_narrow_terminal_loses_no_cell():
    cells = [f"value{i:02}" for i in range(30)]
    shown = on_terminal("query", "SELECT " + ", ".join(f"'{c}' AS c{c[-2:]}" for c in cells))
    assert all(cell in shown for cell in cells)


@pytest.mark.slow
def test_closing_the_pipe_is_quiet():
    command = [*COMMAND, "query", "FROM range(10000000000)"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"range\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.slow
def test_ctrl_c_ends_a_long_query_quietly():
    query = "SELECT write_log('begun'); SELECT RESERVOIR(i, 3) FROM range(10000000000000) r(i)"
    command = [*COMMAND, "query", f"CALL enable_logging(storage = 'stdout'); {query}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            next(line for line in process.stdout if b"begun" in line)
            time.sleep(0.3)
            process.send_signal(signal.SIGINT)
            assert (process.wait(60), process.stderr.read()) == (130, b"")
        finally:
            process.kill()


@pytest.mark.slow
def test_version_shows_the_backends():
    _, duck, lite = output("--version").splitlines()
    assert duck == f"DuckDB {duckdb.__version__}: {engine.backend()}"
    assert lite == f"SQLite {sqlite3.sqlite_version}: {BACKEND}"
