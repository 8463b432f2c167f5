"""Runs the benchmark, each section in a process of its own, and prints Markdown."""

import argparse
import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs" / "benchmarks.md"
SECTIONS = [
    "on_duckdb",
    "on_sqlite",
    "in_python",
    "scaling",
    "whole_rows",
    "orm",
    "estimates",
    "estimates_tpch",
    "files",
    "on_spark",
]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument("--write", action="store_true", help="put the tables in docs/benchmarks.md")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(unknown)}")
    for section in options.sections or SECTIONS:
        backend = "python" if section == "in_python" else "native"
        tables = subprocess.check_output(
            [sys.executable, "-m", f"benchmarks.{section}"],
            cwd=ROOT,
            env={**os.environ, "SQLSAMPLE_BACKEND": backend},
            text=True,
        )
        print(f"## {section}\n\n{tables}", flush=True)
        if options.write:
            before, rest = PAGE.read_text().split(f"<!-- {section} -->\n")
            after = re.split("<!-- end -->\n", rest, maxsplit=1)[1]
            PAGE.write_text(f"{before}<!-- {section} -->\n{tables}<!-- end -->\n{after}")


main()
