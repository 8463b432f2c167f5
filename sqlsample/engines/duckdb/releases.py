"""Which releases of DuckDB get the true aggregates.

DuckDB promises its C API v2 for one exact release, and a wrong guess about it is a crash. So a
patch release that we have not tested has to pass `self_check` first, in a child process, where a
crash harms nobody.
"""

import os
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import duckdb
from xxhash import xxh128_hexdigest

from sqlsample import native

TESTED = ("2.0.0", "2.0.1")

_PATIENCE = 60  # seconds
_ON_TRIAL = "_sqlsample_on_trial"  # an attribute of sys, in the child
_CHILD = f"""
import sys
engine, sys.path[:], sys.{_ON_TRIAL} = sys.argv[1], sys.argv[2:], True
from sqlsample.engines.duckdb import self_check
self_check.run(engine)
print("passed")
"""


class Obstacle(NamedTuple):
    """Why a database has to make do with the macros. Both parts are clauses of the warning."""

    cause: str
    remedy: str


def obstacle() -> Obstacle | None:
    """What is wrong with the installed DuckDB, if anything is."""
    version, newest = duckdb.__version__, TESTED[-1]
    if version in TESTED or hasattr(sys, _ON_TRIAL):
        return None
    remedy = f"run pip install 'duckdb=={newest}'"
    series = newest.rpartition(".")[0]
    if not re.fullmatch(rf"{re.escape(series)}\.\d+", version):
        return Obstacle(f"the aggregates need DuckDB {series}, not {version}", remedy)
    record = _record_of_passing()
    if record and os.path.exists(record):
        return None
    if failure := _try_in_a_child():
        return Obstacle(
            f"DuckDB {version} is newer than the tested {newest}, and did not pass the self-check "
            f"({failure})",
            f"upgrade sqlsample or {remedy}",
        )
    if record:
        with suppress(OSError):
            record.parent.mkdir(parents=True, exist_ok=True)
            record.touch()
    return None


def _engine_file() -> str:
    import _duckdb

    return _duckdb.__file__


def _record_of_passing() -> Path | None:
    """An empty file, named after all that the check depends on, spares later imports the wait."""
    backend = [Path(native.loadable_path())] if native.library else []
    files = [Path(_engine_file()), *backend, *sorted(Path(__file__).parent.rglob("*.py"))]
    try:
        stamps = [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files]
        caches = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        folder = Path(caches or Path.home() / ".cache", "sqlsample")
    except (OSError, RuntimeError):  # there may be no home
        return None
    digest = xxh128_hexdigest(ascii([sys.executable, sys.version, stamps]).encode())
    return folder / f"duckdb-{duckdb.__version__}-passed-{digest}"


def _try_in_a_child() -> str | None:
    """What went wrong, if anything did."""
    import subprocess

    # In a frozen or embedded program, sys.executable would start that whole program again.
    if getattr(sys, "frozen", False) or "python" not in Path(sys.executable or "").name.lower():
        return "there is no Python interpreter to run it in"
    try:
        child = subprocess.run(
            [sys.executable, "-c", _CHILD, _engine_file(), *map(str, sys.path)],
            env={**os.environ, "SQLSAMPLE_BACKEND": "native" if native.library else "python"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_PATIENCE,
        )
    except subprocess.TimeoutExpired:
        return f"it took over {_PATIENCE} seconds"
    except OSError as error:
        return f"it could not be started: {error}"
    if child.returncode == 0 and child.stdout.split()[-1:] == ["passed"]:
        return None
    if child.returncode == 1 and child.stderr.strip():
        return child.stderr.strip().splitlines()[-1]
    return f"it crashed with status {child.returncode}"
