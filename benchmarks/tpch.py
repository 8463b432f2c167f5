"""TPC-H's tables and queries, from packages on PyPI."""

import json
import subprocess
import sys
from pathlib import Path


def generate(folder: str, scale: float, *tables: str) -> dict[str, str]:
    """Each table's path. With no tables named, all eight."""
    command = [str(Path(sys.executable).with_name("tpchgen-cli")), "parquet", "-s", str(scale)]
    command += ["--output-dir", folder, *(["--tables", ",".join(tables)] if tables else [])]
    subprocess.run(command, check=True, capture_output=True)
    return {path.stem: str(path) for path in Path(folder).glob("*.parquet")}


def queries(folder: str) -> dict[int, str]:
    """The 22 queries. DuckDB's extension has them, and comes with the DuckDB that it needs."""
    install = [sys.executable, "-m", "pip", "install", "--target", folder, "duckdb-extension-tpch"]
    subprocess.run(install, check=True, capture_output=True)
    [extension] = Path(folder).rglob("tpch.duckdb_extension")
    script = (
        "import duckdb, json, sys; duckdb.load_extension(sys.argv[1]);"
        "print(json.dumps(duckdb.sql('FROM tpch_queries()').fetchall()))"
    )
    return dict(
        json.loads(subprocess.check_output([sys.executable, "-c", script, extension], cwd=folder))
    )
