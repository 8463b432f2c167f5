"""The compiled library as a loadable extension. test_shells.py runs it without Python."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import duckdb
import pytest

import sqlsample
from sqlsample.core.aggregates import AGGREGATES
from sqlsample.core.keyed import RandomBy
from sqlsample.native import loadable
from tests import command
from tests.databases import native_only, run_python
from tests.native.shells import needs_loadable

SOURCES = Path(__file__).parents[2] / "sqlsample" / "native"
DOCUMENTED = """SELECT function_name, description, examples[1] FROM duckdb_functions()
    WHERE function_name SIMILAR TO 'reservoir.*|random_by'
    AND function_name <> 'reservoir_quantile'"""
DECLARED = {(each.name.lower(), each.description, each.example) for each in (*AGGREGATES, RandomBy)}


def test_each_function_has_a_description_and_an_example_that_runs(duck):
    assert set(duck.rows(DOCUMENTED)) == DECLARED
    for *_, example in DECLARED:
        row = "SELECT 1 AS x, 1 AS id, 1 AS weight, [1] AS sample, 1 AS n"
        assert duck.value(f"SELECT {example} FROM ({row})") is not None


@needs_loadable
def test_each_slot_finds_the_same_call_as_its_name():
    """The file is loaded before the package is imported, so its calls come from the table."""
    code = """
        import ctypes, sys, _duckdb, duckdb
        con = duckdb.connect(config={"allow_unsigned_extensions": True})
        con.load_extension(sys.argv[1])
        import sqlsample
        from sqlsample.engines.duckdb.extension import links
        engine = ctypes.CDLL(_duckdb.__file__)
        for link in links(ctypes.CDLL(sys.argv[1])):
            by_name = ctypes.cast(engine[link.name.decode()], ctypes.c_void_p).value
            print(link.name.decode(), link.address[0] == by_name)
        print("register", sqlsample.register(con) == "native")
    """
    found = dict(map(str.split, run_python(code, sqlsample.loadable_path("duckdb")).splitlines()))
    declared = re.findall(r"^ +X\(\d+,", (SOURCES / "duckdb" / "api.h").read_text(), re.M)
    assert len(found) == len(declared) + 1 > 60
    assert [name for name in found if found[name] != "True"] == []


@needs_loadable
def test_loading_it_where_the_package_is_imported_does_no_harm():
    con = duckdb.connect(config={"allow_unsigned_extensions": True})
    con.load_extension(sqlsample.loadable_path("duckdb"))
    assert con.execute("SELECT RESERVOIR(7, 1)").fetchall() == [([7],)]


@native_only
@pytest.mark.parametrize("version", ["2.0.2", "1.5.0"])
@pytest.mark.slow
def test_a_version_without_known_slots(monkeypatch, version):
    with pytest.raises(sqlsample.Error, match=f"2.0.0 and 2.0.1, but {version} was asked for"):
        sqlsample.loadable_path("duckdb", version)
    monkeypatch.setattr(duckdb, "__version__", version)
    with pytest.raises(sqlsample.Error, match=f"2.0.0 and 2.0.1, but {version} is installed"):
        sqlsample.loadable_path("duckdb")
    assert command.output("path", "duckdb", "2.0.0").strip() == sqlsample.loadable_path(
        "duckdb", "v2.0.0"
    )


@native_only
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_process_can_fork_after_closing_the_library():
    """SQLite closes an extension with its connection, and the library has a handler for forks."""
    code = """
        import _ctypes, ctypes, os, sys
        library = ctypes.CDLL(sys.argv[1])
        library.sqlsample_seed((ctypes.c_uint64 * 4)())
        _ctypes.dlclose(library._handle)
        if not os.fork():
            os._exit(0)
        print(os.wait()[1])
    """
    assert run_python(code, sqlsample.loadable_path()) == "0"


def test_an_unknown_engine():
    with pytest.raises(ValueError, match="engine must be 'sqlite' or 'duckdb', got 'postgres'"):
        sqlsample.loadable_path("postgres")


@needs_loadable
@pytest.mark.parametrize("engine", ["sqlite", "duckdb"])
@pytest.mark.slow
def test_the_command_prints_the_path(engine):
    assert command.output("path", engine) == f"{sqlsample.loadable_path(engine)}\n"


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("linux-x86_64", "linux_amd64"),
        ("musllinux_1_2_aarch64", "linux_arm64_musl"),
        ("macosx-11.0-arm64", "osx_arm64"),
        ("win-amd64", "windows_amd64"),
        ("linux-s390x", None),
    ],
)
def test_duckdbs_names_for_platforms(ours, theirs):
    assert loadable.duckdb_platform(ours) == theirs


@pytest.mark.skipif(
    not (shutil.which("cc") and Path("/usr/include/sqlite3ext.h").exists()),
    reason="needs a compiler and SQLite's headers",
)
def test_our_declarations_agree_with_sqlites_header(tmp_path):
    ours = (SOURCES / "sqlite" / "api.h").read_text()
    constants = re.findall(r"\bSQLITE_[A-Z0-9_]+\b(?= =|,| })", ours)
    constants = sorted(set(constants) - {"SQLITE_RESULT_SUBTYPE"})  # newer than some headers
    (tmp_path / "check.c").write_text(f"""
        #include "{SOURCES}/sqlite/api.h"
        enum {{ {", ".join(f"OUR_{name} = {name}" for name in constants)} }};
        #undef SQLITE_TRANSIENT
        #include <sqlite3ext.h>
        #include <stddef.h>
        {"".join(f'_Static_assert(OUR_{name} == {name}, "{name}");' for name in constants)}
        #define X(slot, result, name, ...) \\
            _Static_assert(offsetof(SQLite, name) == offsetof(sqlite3_api_routines, name), ""); \\
            _Static_assert(__builtin_types_compatible_p(__typeof__(((SQLite *)0)->name), \\
                __typeof__(((sqlite3_api_routines *)0)->name)), #name);
        SQLITE_CALLS(X)
    """)
    done = subprocess.run(["cc", "-fsyntax-only", tmp_path / "check.c"], capture_output=True)
    assert (done.returncode, done.stderr.decode(), len(constants)) == (0, "", 15)
