"""setuptools' build backend, which also asks for Zig's compiler if the machine has no other.

An installer gives up if it cannot get what a build asks for, and being offline must cost only
speed. So the wheel is downloaded here, where that may fail, and is then asked for as a file.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from setuptools import build_meta
from setuptools.build_meta import (
    build_editable,
    build_sdist,
    build_wheel,
    get_requires_for_build_sdist,
    prepare_metadata_for_build_editable,
    prepare_metadata_for_build_wheel,
)

from build_support import compilers
from build_support.platforms import ROOT, this_platform

__all__ = [
    "build_editable",
    "build_sdist",
    "build_wheel",
    "get_requires_for_build_editable",
    "get_requires_for_build_sdist",
    "get_requires_for_build_wheel",
    "prepare_metadata_for_build_editable",
    "prepare_metadata_for_build_wheel",
]

_DOWNLOADS = ROOT / "build" / "ziglang"


def _succeeds(*command: str | Path) -> bool:
    # These two are how pip hides its own environment, and so itself, from a build.
    hiding = ("PYTHONPATH", "PYTHONNOUSERSITE")
    environment = {name: value for name, value in os.environ.items() if name not in hiding}
    try:
        return subprocess.call(command, env=environment, stdin=subprocess.DEVNULL) == 0
    except OSError:
        return False


def _python_with_pip(scratch: str) -> Path:
    """The environments that uv and `build` make have no pip, but Python can supply one."""
    if _succeeds(sys.executable, "-m", "pip", "--version"):
        return Path(sys.executable)
    _succeeds(sys.executable, "-m", "venv", scratch)
    return Path(scratch, "Scripts/python.exe" if os.name == "nt" else "bin/python")


def _download_zig() -> Path | None:
    shutil.rmtree(_DOWNLOADS, ignore_errors=True)
    options = ["--no-deps", "--only-binary=:all:", "--no-input", "--retries=2"]
    with TemporaryDirectory() as scratch:
        pip = (_python_with_pip(scratch), "-m", "pip")
        if not _succeeds(*pip, "download", *options, "--dest", _DOWNLOADS, compilers.ZIGLANG):
            return None
    return next(_DOWNLOADS.glob("ziglang-*.whl"), None)


def _compiler_requirements() -> list[str]:
    if compilers.has_zig() or not this_platform().zig:
        return []
    if any(compilers.works(compiler) for compiler in compilers.installed_compilers()):
        return []
    wheel = _download_zig()
    return [f"ziglang @ {wheel.as_uri()}"] if wheel else []


def get_requires_for_build_wheel(config_settings: dict[str, Any] | None = None) -> list[str]:
    return [*build_meta.get_requires_for_build_wheel(config_settings), *_compiler_requirements()]


def get_requires_for_build_editable(config_settings: dict[str, Any] | None = None) -> list[str]:
    return [*build_meta.get_requires_for_build_editable(config_settings), *_compiler_requirements()]
