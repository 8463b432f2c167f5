import argparse
import json
import os
import subprocess
import sys
import tarfile
from collections import Counter
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

import sqlalchemy

from tests import postgresql
from tests.sqlalchemy import upstream
from tests.sqlalchemy.upstream.undefined import reason_for

ROOT = Path(__file__).parents[3]
ORM = "bundle deferred eager_relations froms joins of_type query relationships selectin_relations"
PATHS = ["test/sql/test_query.py", "test/orm/inheritance"]
PATHS += [f"test/orm/test_{name}.py" for name in ORM.split()]
MOST_REFUSED = 0.025


def download(folder):
    release = f"sqlalchemy=={sqlalchemy.__version__}"
    pip = [sys.executable, "-m", "pip", "download", "-q", "--no-deps", "--no-binary=sqlalchemy"]
    subprocess.run([*pip, "--dest", folder, release], check=True)
    [archive] = folder.glob("*.tar.gz")
    with tarfile.open(archive) as opened:
        opened.extractall(folder, filter="data")
    return folder / archive.name.removesuffix(".tar.gz")


def outcomes(url, paths):
    """Whether SQLAlchemy's tests themselves pass does not matter."""
    with TemporaryDirectory() as folder:
        source, log = download(Path(folder)), Path(folder, "outcomes")
        # With -s they import the installed SQLAlchemy.
        command = [sys.executable, "-s", "-m", "pytest", "-p", f"{upstream.__name__}.plugin", "-qq"]
        command += ["-p", "no:xdist", "-p", "no:hypothesispytest", "--assert=plain", "--tb=no"]
        command += ["--maxfail=1000000", *(["--dburi", url] if url else []), *paths]
        path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        environment = {**os.environ, "PYTHONPATH": path, "SQLSAMPLE_OUTCOMES": str(log)}
        done = subprocess.run(command, cwd=source, env=environment, capture_output=True, text=True)
        if done.returncode not in (0, 1) or not log.exists():
            sys.exit(f"SQLAlchemy's tests did not run:\n{done.stdout[-3000:]}{done.stderr[-3000:]}")
        return list(map(json.loads, log.read_text().splitlines()))


def main():
    parser = argparse.ArgumentParser(description=upstream.__doc__)
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--url", help="the default is SQLite in memory")
    where.add_argument("--postgresql", action="store_true", help="start a server, and use that")
    parser.add_argument("paths", nargs="*", default=PATHS)
    options, counts, reported = parser.parse_args(), Counter(), set()
    with postgresql.server() if options.postgresql else nullcontext(options.url) as url:
        found = outcomes(url, options.paths)
    for each in found:
        is_undefined = each["outcome"] == "wrong" and reason_for(each["test"])
        counts["undefined" if is_undefined else each["outcome"]] += 1
        is_fault = each["outcome"] in ("wrong", "crash") and not is_undefined
        if is_fault and each["test"] not in reported:
            reported.add(each["test"])
            print(*(f"{name}: {value}" for name, value in each.items()), "", sep="\n")
    print(dict(counts))
    if reported or counts["refused"] > MOST_REFUSED * counts.total():
        sys.exit(1)


main()
