"""The package from the Windows wheel, in Windows' own Python under wine."""

from textwrap import dedent

import pytest

from tests.native.shells import Wine

QUERY = """WITH RECURSIVE r(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM r WHERE i < 999)
    SELECT CAST(RESERVOIR_BY(i, i, 3, 7) AS TEXT), RANDOM_BY(123, 7) FROM r"""
ANSWER = "[717,173,677] 0.20174733337265727"


def output(code):
    done = Wine().python().run(dedent(code))
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.replace(", ", ",").splitlines()


@pytest.mark.parametrize("backend", ["native", "python"])
def test_both_engines(monkeypatch, backend):
    monkeypatch.setenv("SQLSAMPLE_BACKEND", backend)
    code = f"""
        import duckdb, sqlite3, sqlsample
        for con in (sqlite3.connect(":memory:"), duckdb.connect()):
            print(sqlsample.register(con), *con.execute({QUERY!r}).fetchone())
    """
    assert output(code) == [f"{backend} {ANSWER}"] * 2


def test_the_import_hooks_sqlite_and_an_earlier_connection_loads_the_library():
    code = f"""
        import sqlite3
        early = sqlite3.connect(":memory:")
        import sqlsample
        print(*sqlite3.connect(":memory:").execute({QUERY!r}).fetchone())
        print(sqlsample.register(early), *early.execute({QUERY!r}).fetchone())
    """
    assert output(code) == [ANSWER, f"native {ANSWER}"]
