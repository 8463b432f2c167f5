"""These need the tools that .ci/stages/adapters installs."""

import json
import os
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest

import sqlsample
from tests.adapters import example
from tests.databases import run_python
from tests.documents import blocks

pytestmark = pytest.mark.slow

PROJECT = """{name: shop, profile: shop, flags: {send_anonymous_usage_stats: false},
    models: {shop: {stg_orders: {+materialized: table}}}}"""
SOURCES = "sources: [{name: shop, schema: main, tables: [{name: customers}, {name: orders}]}]"


def test_dbt(tmp_path):
    pytest.importorskip("dbt.adapters.duckdb")
    with duckdb.connect(tmp_path / "shop.duckdb") as con:
        con.execute("CREATE TABLE customers AS SELECT i AS id FROM range(1000) t(i)")
        con.execute("CREATE TABLE orders AS SELECT i % 1000 AS customer_id FROM range(3000) t(i)")
    files = {"dbt_project.yml": PROJECT, "models/sources.yml": SOURCES}
    [files["profiles.yml"]] = blocks("docs/integrations.md", "yaml")
    files |= {
        name: example("sql", name) for name in ("models/stg_customers.sql", "models/stg_orders.sql")
    }
    drawing = "{{ config(materialized='table') }}\n"
    drawing += "SELECT unnest(RESERVOIR(id, 3)) AS id FROM {{ ref('stg_customers') }}"
    files |= {f"models/drawn{i}.sql": drawing for i in range(6)}
    (tmp_path / "models").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    command = [
        Path(sys.executable).with_name("dbt"),
        "run",
        "--no-version-check",
        "--profiles-dir=.",
    ]
    done = subprocess.run(
        command,
        cwd=tmp_path,
        env=os.environ | {"DO_NOT_TRACK": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    with duckdb.connect(tmp_path / "shop.duckdb") as con:
        sqlsample.register(con)
        tables = [
            "stg_customers",
            "stg_orders",
            "stg_orders JOIN stg_customers ON id = customer_id",
            "drawn5",
        ]
        customers, orders, joined, drawn = (len(con.sql(f"FROM {each}")) for each in tables)
    assert (60 < customers < 140, orders, joined, drawn) == (True, 3 * customers, orders, 3)


def test_jupyter():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.v4.new_notebook(
        cells=[nbformat.v4.new_code_cell(example("python", "Jupyter"))]
    )
    nbclient.NotebookClient(notebook, kernel_name="python3").execute()
    assert notebook.cells[0].outputs[-1].data["text/html"].count("<tr>") == 7


def test_marimo(tmp_path):
    pytest.importorskip("marimo")
    (path := tmp_path / "notebook.py").write_text(
        example("python", "marimo") + "\nprint(len(app.run()[1]['drawn']))"
    )
    assert subprocess.check_output([sys.executable, path], text=True).split()[-1] == "5"


def test_ibis():
    pytest.importorskip("ibis")
    script = example("python", "Ibis") + "print([len(set(x)) for x in drawn['ids'].to_pylist()])"
    assert run_python(script, PYTHONWARNINGS="ignore") == "[5, 5, 5]"


@pytest.mark.skipif("SQLSAMPLE_NODE_FOLDER" not in os.environ, reason="needs Node's DuckDB")
def test_node():
    script = Path(os.environ["SQLSAMPLE_NODE_FOLDER"], "example.cjs")
    script.write_text(*blocks("docs/integrations.md", "js"))
    path = run_python("from sqlsample.cli import main; main()", "path", "duckdb", "2.0.0")
    assert len(set(json.loads(subprocess.check_output(["node", script, path])))) == 3
