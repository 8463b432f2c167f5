"""The engines' own shells with the extension loaded, on this machine and on emulated ones."""

import json
import os
import shutil
import subprocess
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import duckdb
import pytest

import sqlsample
from sqlsample.native.loadable import DUCKDB_RELEASE, FILE_NAME, SLOT_OFFSETS
from tests.databases import BACKEND

needs_loadable = pytest.mark.skipif(
    BACKEND != "native" or duckdb.__version__ not in SLOT_OFFSETS,
    reason="needs the native backend, and a DuckDB that has a loadable file",
)


@dataclass
class Shell:
    command: list  # all but the SQL

    def run(self, sql):
        """The finished process."""
        command = [*self.command, sql]
        return subprocess.run(command, input="", capture_output=True, text=True, timeout=200)

    def rows(self, sql):
        done = self.run(sql)
        assert (done.returncode, done.stderr) == (0, "")
        return [tuple(row.values()) for row in json.loads(done.stdout)]


def _duckdb_shell(program, extension):
    return Shell([*program, "-no-init", "-unsigned", "-json", "-cmd", f"LOAD '{extension}'", "-c"])


def _sqlite_shell(program, library):
    return Shell([*program, "-json", ":memory:", f".load '{library}'"])


def _folder_of(stage):
    """Where a CI stage has unpacked the platform's release wheel, and the engines' shells."""
    variable = f"SQLSAMPLE_{stage.upper()}_FOLDER"
    if not os.environ.get(variable):
        pytest.skip(f"needs {variable}, as in .ci/stages/{stage}")
    return Path(os.environ[variable])


class Here:
    def duckdb(self):
        if BACKEND != "native":
            pytest.skip("needs the native backend")
        program = Path(find_spec("duckdb_cli").origin).with_name("duckdb")
        return _duckdb_shell([program], sqlsample.loadable_path("duckdb", DUCKDB_RELEASE))

    def sqlite(self):
        if BACKEND != "native" or not shutil.which("sqlite3"):
            pytest.skip("needs the native backend and the sqlite3 shell")
        return _sqlite_shell(["sqlite3"], sqlsample.loadable_path())


class Wine:
    def __init__(self):
        self.folder = _folder_of("windows")

    def duckdb(self):
        program = ["wine", self.folder / "duckdb_cli" / "duckdb.exe"]
        return _duckdb_shell(program, f"Z:{self.folder}/sqlsample/native/{FILE_NAME}")

    def sqlite(self):
        client = Path(__file__).with_name("sqlite_client.py")
        library = f"Z:{self.folder}/sqlsample/native/libsqlsample.dll"
        return Shell(["wine", self.folder / "python.exe", f"Z:{client}", library])

    def python(self):
        # -P makes it import the wheel, and not the checkout in the current folder.
        return Shell(["wine", self.folder / "python.exe", "-P", "-c"])


class Qemu:
    def __init__(self):
        self.folder = _folder_of("arm")
        self.emulator = ["qemu-aarch64", "-L", self.folder]

    def duckdb(self):
        program = [*self.emulator, self.folder / "duckdb_cli" / "duckdb"]
        return _duckdb_shell(program, self.folder / "sqlsample" / "native" / FILE_NAME)

    def sqlite(self):
        program = [*self.emulator, self.folder / "usr" / "bin" / "sqlite3"]
        return _sqlite_shell(program, self.folder / "sqlsample" / "native" / "libsqlsample.so")


class Node:
    """Its DuckDB is another release than Python's."""

    def __init__(self):
        self.folder = _folder_of("node")

    def duckdb(self):
        client = Path(__file__).with_name("duckdb_client.cjs")
        return Shell(["node", client, self.folder, sqlsample.loadable_path("duckdb", "2.0.0")])

    sqlite = Here.sqlite


MACHINES = {"here": Here, "node": Node, "wine": Wine, "qemu": Qemu}
