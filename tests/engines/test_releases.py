"""A release of DuckDB that was not tested gets the aggregates only after the self-check."""

import textwrap

import pytest

from sqlsample.engines.duckdb import releases
from tests.databases import BACKEND, needs_aggregates, run_python

pytestmark = needs_aggregates

PROGRAM = """
import duckdb, sys, warnings
duckdb.__version__ = sys.argv[1]
exec(sys.argv[2])
import sqlsample
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    con = duckdb.connect()
    print(sqlsample.register(con), con.execute("SELECT RESERVOIR(7, 2)").fetchall())
print(*(warning.message for warning in caught))
"""


@pytest.fixture
def start(tmp_path):
    """Imports the package under a given version number, with a fault that only the child has."""

    def start(version, in_child="pass", in_parent=""):
        fault = f"import os, sys\nif 'self_check' in str(sys.orig_argv[:3]):\n    {in_child}\n"
        (tmp_path / "sitecustomize.py").write_text(fault)
        folders = {"PYTHONPATH": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "caches")}
        return run_python(PROGRAM, version, in_parent, PYTHONDONTWRITEBYTECODE="1", **folders)

    return start


@pytest.mark.parametrize("version", releases.TESTED)
@pytest.mark.slow
def test_a_tested_release_needs_no_check(start, version):
    assert start(version, "os.abort()") == f"{BACKEND} [([7],)]"


@pytest.mark.slow
def test_a_later_patch_is_admitted_once_it_has_passed(start):
    assert start("2.0.9") == f"{BACKEND} [([7],)]"
    assert start("2.0.9", "os.abort()") == f"{BACKEND} [([7],)]"
    assert start("2.0.10", "os.abort()").startswith("macro")


WRONG_RESULTS = textwrap.dedent("""
    import duckdb; connect = duckdb.connect; \\
    duckdb.connect = lambda **_: connect().execute("CREATE MACRO reservoir_one(x) AS max(x) + 1")
""").strip()


@pytest.mark.parametrize(
    ("in_child", "in_parent", "reason"),
    [
        ("os.abort()", "", "it crashed with status -6"),
        ("os._exit(0)", "", "it crashed with status 0"),
        (WRONG_RESULTS, "", "a wrong result for groups"),
        ("pass", "sys.frozen = True", "there is no Python interpreter to run it in"),
        ("pass", "sys.executable = '/nowhere/python'", "it could not be started"),
    ],
)
@pytest.mark.thorough
def test_a_later_patch_that_does_not_pass_gets_the_macros(start, in_child, in_parent, reason):
    for _ in range(2):  # a failure is not remembered as a pass
        output = start("2.0.9", in_child, in_parent)
        assert output.startswith("macro [([7],)]")
        assert f"than the tested 2.0.1, and did not pass the self-check ({reason}" in output


@pytest.mark.parametrize("version", ["2.1.0", "2.0.2.dev7"])
@pytest.mark.slow
def test_another_series_gets_the_macros(start, version):
    assert f"the aggregates need DuckDB 2.0, not {version}. For the fast backend, run pip" in start(
        version
    )
