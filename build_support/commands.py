"""Teaches setuptools about a plain shared library, which is no extension module of Python's."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from setuptools import Distribution
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext

from build_support import compilers
from build_support.platforms import RELEASE_VARIABLE, RELEASES, Platform, loadable, this_platform

_FOLDER = Path("sqlsample", "native")


def _release() -> Platform | None:
    tag = os.environ.get(RELEASE_VARIABLE)
    return RELEASES[tag] if tag else None


def _platform() -> Platform:
    return _release() or this_platform()


def _library_name() -> str:
    return str(loadable["library_name"](_platform().system))


def _file_names() -> list[str]:
    return [_library_name(), *map(loadable["extension_file"], loadable["SLOT_OFFSETS"])]


def _for_each_duckdb(compile_: Callable[[str], bytes]) -> dict[str, bytes]:
    offsets = loadable["SLOT_OFFSETS"]
    options = [f"-DSLOT_OFFSET={offset}" for offset in offsets.values()]
    with ThreadPoolExecutor() as threads:
        return dict(zip(offsets, threads.map(compile_, options), strict=True))


class CompiledDistribution(Distribution):
    def has_ext_modules(self) -> bool:
        return True


class BuildLibrary(build_ext):
    """Writes the library, and for each release of DuckDB one with the footer of an extension."""

    def run(self) -> None:
        folder = _FOLDER if self.inplace else Path(self.build_lib, _FOLDER)
        libraries = self._compile()
        # A running process may have the old files mapped, and they must not outlive a failure.
        for name in _file_names():
            (folder / name).unlink(missing_ok=True)
        if libraries is None:
            self.warn("no C compiler works, so sqlsample will use its slow Python backend")
            return
        files = {_library_name(): libraries[loadable["DUCKDB_RELEASE"]]}
        if duckdb_platform := _platform().duckdb:
            # On macOS the footer follows the linker's signature, which covers only what precedes.
            version = self.distribution.get_version()
            for release, library in libraries.items():
                footer = loadable["footer"](duckdb_platform, release, version)
                files[loadable["extension_file"](release)] = library + footer
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
            (folder / name).chmod(0o755)

    def _compile(self) -> dict[str, bytes] | None:
        """A release must compile. An install goes on without the library."""
        if release := _release():
            return _for_each_duckdb(partial(compilers.compile_for_release, release))
        candidates = compilers.installed_compilers()
        if compilers.has_zig() and this_platform().zig:
            candidates.append(compilers.zig(this_platform()))
        for compiler in candidates:
            try:
                return _for_each_duckdb(partial(compilers.compile_for_this_machine, compiler))
            except compilers.BuildError as error:
                self.warn(str(error))
        return None

    def get_output_mapping(self) -> dict[str, str]:
        """What a strict editable install links to."""
        built = [_FOLDER / name for name in _file_names() if (_FOLDER / name).exists()]
        return {str(self.build_lib / file): str(file) for file in built} if self.inplace else {}

    def get_outputs(self) -> list[str]:
        if self.inplace:
            return list(self.get_output_mapping())
        files = [Path(self.build_lib, _FOLDER, name) for name in _file_names()]
        return [str(file) for file in files if file.exists()]


class WheelForAnyPython(bdist_wheel):
    def get_tag(self) -> tuple[str, str, str]:
        if release := _release():
            return "py3", "none", str(release.wheel_tag)
        platform_tag = super().get_tag()[2]
        if platform_tag.endswith("universal2"):  # the library is for one processor only
            platform_tag = this_platform().wheel_tag or platform_tag
        return "py3", "none", platform_tag
