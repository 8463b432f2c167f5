"""Every example in the README and the docs is run, but for Spark's, which test_spark runs."""

import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from click.testing import CliRunner

from sqlsample.cli import cli
from tests.databases import BACKEND, extract_flights
from tests.documents import ROOT, blocks, run_page
from tests.engines.test_keyed import lowest
from tests.native.shells import needs_loadable

PAGES = ["README.md", *(f"docs/{page.name}" for page in sorted((ROOT / "docs").glob("*.md")))]


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "pycon") and "spark" not in p])
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page)


def shell(script, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = ["bash", "-ec", script]
    return subprocess.check_output(command, cwd=folder, env={**os.environ, "PATH": path}, text=True)


def test_the_readmes_commands(tmp_path):
    """Less the installing, which .ci/run does."""
    extract_flights(tmp_path)
    first, _, others = blocks("README.md", "sh")
    assert re.search(r'"\[(\d+, ){4}\d+\]"', shell(first.rpartition("&& ")[2], tmp_path))
    assert len(shell(others, tmp_path).splitlines()) > 16


@needs_loadable
@pytest.mark.skipif(not shutil.which("sqlite3"), reason="needs the sqlite3 shell")
def test_the_shell_examples(tmp_path):
    for script in blocks("docs/sql.md", "sh"):
        assert re.fullmatch(r'"?\[\d+, ?\d+, ?\d+\]"?\n', shell(script, tmp_path))


def test_the_commands_page_matches_help():
    shown = dict(block.split("\n", 1) for block in blocks("docs/cli.md", "text"))
    for words in [[], *([name] for name in cli.commands)]:
        result = CliRunner().invoke(cli, [*words, "--help"], prog_name="sqlsample")
        assert shown[" ".join(["$ sqlsample", *words, "--help"])].split() == result.stdout.split()


ORDERS = [
    (
        i,
        "ABC"[i % 6 // 2 if i > 5 else 0],
        ["Oslo", "Lima"][i % 2],
        f"2026-0{1 + i % 2}-0{1 + i % 5}",
        i,
    )
    for i in range(60)
]


def test_the_references_queries(udf):
    udf.load("orders", "id INTEGER, customer TEXT, city TEXT, day TEXT, total INTEGER", ORDERS)
    for query in blocks("docs/sql.md", "sql"):
        if "OVER" not in query or (udf.kind, BACKEND) != ("sqlite", "python"):
            drawn = [row[-1] for _ in range(30) for row in udf.rows(query)]
            assert min(drawn) >= 30


def test_the_recipes(udf):
    udf.load("orders", "id INTEGER, customer TEXT, city TEXT, day TEXT, total INTEGER", ORDERS)
    other_engine = "-- DuckDB" if udf.kind == "sqlite" else "-- SQLite"
    results = [
        [udf.rows(statement) for statement in recipe.split(";")][-1]
        for recipe in blocks("docs/recipes.md", "sql")
        if not recipe.startswith(other_engine)
    ]
    whole, quotas, groups, distinct, distinct_by, split, months, twice = results
    assert len(whole) == len(set(whole) & set(ORDERS)) == 5
    assert {city: len(udf.decode(ids)) for city, ids in quotas} == {"Oslo": 3, "Lima": 1}
    customers = Counter(order[1] for order in groups)
    assert len(customers) == 2
    assert customers == Counter(order[1] for order in ORDERS if order[1] in customers)
    assert len(set(udf.decode(distinct[0][0]))) == 2
    assert udf.decode(distinct_by[0][0]) == lowest("ABC", 2, 2026)
    assert {i for i, is_test in split if is_test} == set(lowest(range(60), 10, 42))
    assert {month: [i % 2 for i in udf.decode(ids)] for month, ids in months} == {
        "2026-01": [0] * 4,
        "2026-02": [1] * 4,
    }
    assert twice[0][0] == twice[0][1]


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", (ROOT / page).read_text()):
        path = (ROOT / page).parent / target
        assert path.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text(), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
