"""Each public name explains itself, with an example that runs."""

import inspect
import re
import subprocess
import sys

import pytest

import sqlsample
import sqlsample.planner
import sqlsample.sqlalchemy
from sqlsample.sources.text.options import TextArguments, TextOptions
from tests.databases import BACKEND
from tests.documents import ROOT, check_docstring, public_names

NAMES = public_names(sqlsample, sqlsample.planner, sqlsample.sqlalchemy)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_the_docstring(name):
    if name.endswith("loadable_path") and BACKEND != "native":
        pytest.skip("needs the native backend")
    check_docstring(NAMES[name])


def test_every_text_option_is_typed_and_documented():
    assert tuple(TextArguments.__annotations__) == TextOptions._fields
    assert [n for n in TextOptions._fields if f"`{n}`" not in inspect.getdoc(sqlsample.rows)] == []


@pytest.mark.thorough
def test_mypy_rejects_a_mistyped_option(tmp_path):
    (tmp_path / "use.py").write_text(
        "import sqlsample\n"
        "sqlsample.rows('a.csv', 1, weight='w', header=False, null=['?'], ragged='pad')\n"
        "sqlsample.rows('a.csv', 1, wieght='w')\n"
        "sqlsample.rows('a.csv', 1, ragged='fill')\n"
    )
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "use.py"]
    report = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert re.findall(r"use\.py:(\d): error", report) == ["3", "4"], report


def test_imports_run_one_way_and_spare_underscored_modules():
    layers = [
        "core",
        "native",
        "engines",
        "db",
        "sources",
        "sqlalchemy",
        "planner",
        "django",
        "cli",
    ]
    for path in (ROOT / "sqlsample").glob("*/**/*.py"):
        own = path.relative_to(ROOT / "sqlsample").parts[0]
        for package, rest in re.findall(r"from sqlsample\.(\w+)(.*)", path.read_text()):
            assert layers.index(package) <= layers.index(own), path
            assert package == own or not re.search(r"[. ]_\w", rest), path
