"""TPC-H tables as Parquet files, from PyPI's tpchgen-cli."""

import subprocess
import sys
from pathlib import Path


def generate(folder: str, scale: float, *tables: str) -> dict[str, str]:
    """Each table's path. With no tables named, all eight."""
    command = [str(Path(sys.executable).with_name("tpchgen-cli")), "parquet", "-s", str(scale)]
    command += ["--output-dir", folder, *(["--tables", ",".join(tables)] if tables else [])]
    subprocess.run(command, check=True, capture_output=True)
    return {path.stem: str(path) for path in Path(folder).glob("*.parquet")}
