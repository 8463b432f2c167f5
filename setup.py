"""Compiles the native backend and places the migrations. The rest is in pyproject.toml."""

import platform
import runpy
import sysconfig
from glob import glob
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

loadable = runpy.run_path("sqlsample/native/loadable.py")

# A plain shared library, loaded through ctypes and by the engines. If it fails to build, the
# install goes on and the package uses its Python backend.
library = Extension(
    "sqlsample.native.libsqlsample",
    sources=sorted(glob("sqlsample/native/*/*.c")),
    depends=sorted(glob("sqlsample/native/*/*.h")),
    libraries=["m", "pthread"],
    extra_compile_args=["-std=c11", "-O3", "-fvisibility=hidden", "-Wall", "-Wextra"],
    py_limited_api=True,
    optional=True,
)


class BuildLibrary(build_ext):
    """Writes the library a second time, with the footer that makes it a DuckDB extension."""

    def run(self) -> None:
        super().run()
        built = Path(self.get_ext_fullpath(library.name))
        target = self.plat_name.replace("universal2", platform.machine())
        if "musl" in (sysconfig.get_config_var("HOST_GNU_TYPE") or ""):
            target = f"musl{target}"
        if built.exists() and (name := loadable["duckdb_platform"](target)):
            footer = loadable["footer"](name, self.distribution.get_version())
            extension = built.with_name(loadable["FILE_NAME"])
            extension.unlink(missing_ok=True)  # a running DuckDB may have the old one mapped
            extension.write_bytes(built.read_bytes() + footer)


setup(
    packages=[*find_packages(include=["sqlsample*"]), "sqlsample._migrations"],
    package_dir={"sqlsample._migrations": "migrations"},
    ext_modules=[library],
    cmdclass={"build_ext": BuildLibrary},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
