"""The platforms that have a release wheel, or for which Zig can stand in for a compiler."""

import platform
import runpy
import sys
import sysconfig
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]

# Importing it would import the whole package, whose dependencies a build does not have.
loadable = runpy.run_path(str(ROOT / "sqlsample" / "native" / "loadable.py"))

#: If set, to a key of RELEASES, the build is of that release wheel rather than for this machine.
RELEASE_VARIABLE = "SQLSAMPLE_RELEASE"


class Platform(NamedTuple):
    system: str  # as in sys.platform
    duckdb: str | None  # DuckDB's name for it
    zig: str | None  # Zig's, with the oldest glibc or macOS that the library is to run on
    wheel_tag: str | None  # which promises the same


_RELEASED = (
    Platform("linux", "linux_amd64", "x86_64-linux-gnu.2.28", "manylinux_2_28_x86_64"),
    Platform("linux", "linux_arm64", "aarch64-linux-gnu.2.28", "manylinux_2_28_aarch64"),
    Platform("darwin", "osx_arm64", "aarch64-macos.11.0", "macosx_11_0_arm64"),
    Platform("darwin", "osx_amd64", "x86_64-macos.10.15", "macosx_10_15_x86_64"),
    Platform("win32", "windows_amd64", "x86_64-windows-gnu", "win_amd64"),
)
_OTHERS = (
    Platform("linux", "linux_amd64_musl", "x86_64-linux-musl", None),
    Platform("linux", "linux_arm64_musl", "aarch64-linux-musl", None),
    Platform("win32", "windows_arm64", "aarch64-windows-gnu", None),
)
RELEASES = {each.wheel_tag: each for each in _RELEASED if each.wheel_tag}


def this_platform() -> Platform:
    # A universal Python on macOS runs as one of its two halves.
    name = sysconfig.get_platform().replace("universal2", platform.machine())
    if "musl" in (sysconfig.get_config_var("HOST_GNU_TYPE") or ""):
        name = f"musl{name}"
    duckdb_name = loadable["duckdb_platform"](name)
    for known in (*_RELEASED, *_OTHERS):
        if known.duckdb == duckdb_name:
            return known
    return Platform(sys.platform, duckdb=None, zig=None, wheel_tag=None)
