import os
import shutil
import sqlite3
import sys
from pathlib import Path

import duckdb
import pytest

import sqlsample
from sqlsample.native.loadable import library_name
from tests.databases import BACKEND, DUCKDB_BACKEND, native_only, needs_aggregates, run_python

pytestmark = pytest.mark.filterwarnings("ignore:sqlsample is using its macro backend")

SLOW = "<string>: sqlsample is using its slow Python backend"


def test_it_is_safe_to_repeat_with_a_result_pending():
    con = sqlite3.connect(":memory:")
    assert sqlsample.register(con) == BACKEND
    pending = con.execute(
        "SELECT RESERVOIR(column1, 1) FROM (VALUES (1), (2), (3)) GROUP BY column1"
    )
    assert sqlsample.register(con) == BACKEND
    assert pending.fetchall() == [("[1]",), ("[2]",), ("[3]",)]


@needs_aggregates
def test_duckdb_keeps_its_pending_result_and_cursors_work():
    con = duckdb.connect()
    con.execute("SELECT 42")
    assert sqlsample.register(con) == sqlsample.register(con) == BACKEND
    assert con.fetchall() == [(42,)]
    assert con.cursor().execute("SELECT RESERVOIR(1, 1)").fetchall() == [([1],)]


@pytest.mark.parametrize("engine", ["sqlite", "duckdb"])
@pytest.mark.parametrize("read_only", [True, False])
def test_nothing_is_written(tmp_path, engine, read_only):
    def connect(read_only):
        if engine == "duckdb":
            return duckdb.connect(path, read_only=read_only)
        return sqlite3.connect(f"file:{path}?mode={'ro' if read_only else 'rwc'}", uri=True)

    path = tmp_path / "data"
    con = connect(False)
    con.execute("CREATE TABLE t AS SELECT 7 AS x")
    con.close()
    before = path.read_bytes()
    con = connect(read_only)
    sqlsample.register(con)
    assert con.execute("SELECT RESERVOIR_ONE(x) FROM t").fetchall() == [(7,)]
    con.close()
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


def test_a_locked_down_duckdb():
    con = duckdb.connect(config={"enable_external_access": False, "lock_configuration": True})
    assert sqlsample.register(con) == DUCKDB_BACKEND
    query = """SELECT RESERVOIR(1, 1), current_setting('enable_external_access'),
        current_setting('allow_unsigned_extensions')"""
    assert con.execute(query).fetchall() == [([1], False, False)]


def test_sqlite_still_refuses_to_load_extensions(lite):
    assert "not authorized" in lite.error("SELECT load_extension('anything')")


@native_only
def test_a_stored_view_works_without_a_trusted_schema(lite):
    lite.rows("CREATE VIEW v AS SELECT RESERVOIR(1, 1)")
    lite.rows("PRAGMA trusted_schema = OFF")
    assert lite.sample("SELECT * FROM v") == [1]


@pytest.mark.parametrize("imports", ["import sqlsample; {use}", "{use}; import sqlsample"])
@pytest.mark.slow
def test_the_duckdb_module_means_its_default_connection(imports):
    setup = imports.format(use="duckdb.sql('CREATE TABLE t AS SELECT 7 AS x')")
    code = f"""
        import duckdb, warnings
        warnings.simplefilter("ignore")
        {setup}
        sqlsample.register(duckdb)
        print(duckdb.sql("SELECT RESERVOIR(x, 2) FROM t").fetchall())
    """
    assert run_python(code) == "[([7],)]"


def test_another_kind_of_object():
    with pytest.raises(
        sqlsample.Error, match=r"con must be a SQLite or DuckDB .* got builtins.str"
    ):
        sqlsample.register("data.db")


@needs_aggregates
@pytest.mark.parametrize("imports", ["duckdb, sqlsample", "sqlsample, duckdb"])
@pytest.mark.slow
def test_either_import_order(imports):
    code = f"import {imports}; print(sqlsample.register(duckdb.default_connection()))"
    assert run_python(code) == BACKEND


@pytest.mark.slow
def test_databases_opened_before_the_import():
    output = run_python("""
        import duckdb, sqlite3, warnings
        early, lite = duckdb.connect(), sqlite3.connect(":memory:")
        import sqlsample
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for con in (early, early, early.cursor()):
                print(sqlsample.register(con), con.execute("SELECT RESERVOIR(1, 2)").fetchall())
        warnings.filterwarnings("ignore", ".*slow Python backend")
        print(sqlsample.register(lite), lite.execute("SELECT RESERVOIR(1, 2)").fetchall())
        print(*(f"{w.filename}: {w.message}" for w in caught), sep="\\n")
    """)
    *macro, lite, warning = output.splitlines()
    assert macro == ["macro [([1],)]"] * 3
    loads = hasattr(sqlite3.Connection, "enable_load_extension")
    assert lite == f"{BACKEND if loads else 'python'} [('[1]',)]"
    assert warning.startswith("<string>: sqlsample is using its macro backend")


@native_only
@pytest.mark.parametrize("allowed", [False, True])
def test_loading_the_extension_leaves_the_permission_as_it_was(allowed):
    if not hasattr(sqlite3.Connection, "enable_load_extension"):
        pytest.skip("this Python cannot load SQLite extensions")
    output = run_python(f"""
        import sqlite3
        con = sqlite3.connect(":memory:")
        con.enable_load_extension({allowed})
        import sqlsample
        print(sqlsample.register(con))
        try:
            con.load_extension("missing")
        except sqlite3.OperationalError as error:
            print("not authorized" not in str(error))
    """)
    assert output.split() == ["native", str(allowed)]


def test_importing_loads_nothing_heavy():
    code = "import sys, sqlsample; print(*sys.modules)"
    heavy = {"sqlalchemy", "alembic", "click", "rich", "numpy", "pandas", "pyspark", "matplotlib"}
    assert not heavy & set(run_python(code).split())


def register_in_a_copy(folder, library, backend=""):
    """What a copy of the package says, if its library is these bytes, or else missing."""
    package = Path(sqlsample.__file__).parent
    shutil.copytree(package, folder / "sqlsample", ignore=shutil.ignore_patterns("libsqlsample.*"))
    if library:
        (folder / "sqlsample" / "native" / library_name(sys.platform)).write_bytes(library)
    code = """
        import duckdb, sqlalchemy, sqlite3, sqlsample, warnings
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            warnings.filterwarnings("ignore", ".*macro backend|unclosed")
            print(sqlsample.register(sqlite3.connect(":memory:")))
            sqlsample.register(duckdb.connect())
            sqlsample.register(sqlalchemy.create_engine("sqlite://"))
        for warning in caught:
            print(f"{warning.filename}: {warning.message}")
        try:
            sqlsample.loadable_path()
        except sqlsample.Error as error:
            print(error)
    """
    environment = {"PYTHONPATH": os.fspath(folder), "PYTHONSAFEPATH": "1"}
    return run_python(code, **environment, SQLSAMPLE_BACKEND=backend).splitlines()


@pytest.mark.slow
def test_without_the_library_it_warns_once(tmp_path):
    backend, warning, error = register_in_a_copy(tmp_path, None)
    assert backend == "python"
    assert warning.startswith(f"{SLOW}: the compiled library was not built; install")
    assert error.startswith("loadable_path: the compiled library was not built; install")


@pytest.mark.slow
def test_with_a_broken_library_it_warns_once(tmp_path):
    backend, warning = register_in_a_copy(tmp_path, b"not a library")
    assert backend == "python"
    assert warning.startswith(f"{SLOW}: the compiled library does not load")


@pytest.mark.slow
def test_asking_for_the_python_backend_gives_no_warning(tmp_path):
    backend, error = register_in_a_copy(tmp_path, None, backend="python")
    assert backend == "python"
    assert error.startswith("loadable_path:")


@native_only
def test_a_sqlite_connection_that_cannot_reach_the_library_warns():
    output = run_python("""
        import sqlite3, warnings
        class WithoutLoading(sqlite3.Connection):
            load_extension = property()
        con = sqlite3.connect(":memory:", factory=WithoutLoading)
        import sqlsample
        with warnings.catch_warnings(record=True) as caught:
            print(sqlsample.register(con))
        print(*(f"{w.filename}: {w.message}" for w in caught))
    """)
    assert output.startswith(f"python\n{SLOW}: this SQLite connection cannot load")
