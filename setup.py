"""Adds the compiled library and the migrations. The rest is in pyproject.toml."""

from setuptools import find_packages, setup

from build_support.commands import BuildLibrary, CompiledDistribution, WheelForAnyPython

setup(
    packages=[*find_packages(include=["sqlsample*"]), "sqlsample._migrations"],
    package_dir={"sqlsample._migrations": "migrations"},
    distclass=CompiledDistribution,
    cmdclass={"build_ext": BuildLibrary, "bdist_wheel": WheelForAnyPython},
)
