"""Every example in the README and the docs is run, here or beside the tests of its library."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from sqlsample.cli import cli
from tests.databases import BACKEND, extract_flights
from tests.documents import ROOT, blocks, run_page
from tests.native.shells import needs_loadable
from tests.test_recipes import ORDERS

PAGES = ["README.md", "CONTRIBUTING.md"]
PAGES += [f"docs/{page.name}" for page in sorted((ROOT / "docs").glob("*.md"))]
RUN_ELSEWHERE = ("docs/spark.md", "docs/django.md")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "pycon") and p not in RUN_ELSEWHERE]
)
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


def test_the_references_queries(db):
    db.load("orders", "id INTEGER, customer TEXT, city TEXT, day TEXT, total INTEGER", ORDERS)
    for query in blocks("docs/sql.md", "sql"):
        if "OVER" not in query or (db.kind, BACKEND) != ("sqlite", "python"):
            drawn = [row[-1] for _ in range(30) for row in db.rows(query)]
            assert min(drawn) >= 30


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", (ROOT / page).read_text()):
        path = (ROOT / page).parent / target
        assert path.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text(), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
