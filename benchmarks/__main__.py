"""Runs the benchmark, each section in a process of its own, and prints Markdown."""

import argparse
import os
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import comparison

ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs" / "benchmarks.md"
SECTIONS = [
    "on_duckdb",
    "on_macros",
    "on_sqlite",
    "in_python",
    "scaling",
    "whole_rows",
    "frames",
    "orm",
    "on_django",
    "estimates",
    "estimates_tpch",
    "live_estimates",
    "files",
    "on_spark",
]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument("--write", action="store_true", help="put the tables in docs/benchmarks.md")
    parser.add_argument("--against", metavar="COMMIT", help="compare each case with that commit")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(unknown)}")
    if options.against and options.write:
        parser.error("a comparison is not written to the docs; leave --write out")
    with TemporaryDirectory() as other:
        if options.against:
            comparison.install(ROOT, options.against, Path(other))
        for section in options.sections or SECTIONS:
            backend = "python" if section == "in_python" else "native"
            environment = {**os.environ, "SQLSAMPLE_BACKEND": backend}
            if options.against:
                tables = comparison.compare(section, (ROOT, Path(other)), environment)
            else:
                command = [sys.executable, "-m", f"benchmarks.{section}"]
                tables = subprocess.check_output(command, cwd=ROOT, env=environment, text=True)
            print(f"## {section}\n\n{tables}", flush=True)
            if options.write:
                write(section, tables)


def write(section: str, tables: str) -> None:
    before, rest = PAGE.read_text().split(f"<!-- {section} -->\n")
    after = re.split("<!-- end -->\n", rest, maxsplit=1)[1]
    PAGE.write_text(f"{before}<!-- {section} -->\n{tables}<!-- end -->\n{after}")


main()
