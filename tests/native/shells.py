"""The engines' own shells, with the extension loaded."""

import json
import subprocess
from importlib.util import find_spec
from pathlib import Path

import duckdb
import pytest

import sqlsample
from sqlsample.native.loadable import DUCKDB_RELEASE
from tests.databases import BACKEND

needs_loadable = pytest.mark.skipif(
    (BACKEND, duckdb.__version__) != ("native", DUCKDB_RELEASE),
    reason=f"needs the native backend and DuckDB {DUCKDB_RELEASE}",
)


def in_duckdb_shell(sql):
    """The finished process."""
    shell = Path(find_spec("duckdb_cli").origin).with_name("duckdb")
    load = f"LOAD '{sqlsample.loadable_path('duckdb')}'"
    command = [shell, "-no-init", "-unsigned", "-json", "-cmd", load, "-c", sql]
    return subprocess.run(command, capture_output=True, text=True, timeout=100)


def duckdb_rows(sql):
    done = in_duckdb_shell(sql)
    assert (done.returncode, done.stderr) == (0, "")
    return [tuple(row.values()) for row in json.loads(done.stdout)]
