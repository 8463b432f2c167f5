"""Compiles the native backend and places the migrations. The rest is in pyproject.toml."""

from glob import glob

from setuptools import Extension, find_packages, setup

# A plain shared library, loaded through ctypes and by SQLite. If it fails to build, the
# install goes on and the package uses its Python backend.
library = Extension(
    "sqlsample.native.libsqlsample",
    sources=sorted(glob("sqlsample/native/*.c")),
    depends=sorted(glob("sqlsample/native/*.h")),
    libraries=["m", "dl", "pthread"],
    extra_compile_args=["-std=c11", "-O3", "-fvisibility=hidden", "-Wall", "-Wextra"],
    py_limited_api=True,
    optional=True,
)

setup(
    packages=[*find_packages(include=["sqlsample*"]), "sqlsample._migrations"],
    package_dir={"sqlsample._migrations": "migrations"},
    ext_modules=[library],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
