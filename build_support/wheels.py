"""Builds the sdist, and from it the release wheel of each platform. Needs `pip install build`."""

import argparse
import os
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

from build import ProjectBuilder
from build.env import DefaultIsolatedEnv

from build_support.compilers import ZIGLANG
from build_support.platforms import RELEASE_VARIABLE, RELEASES, ROOT


def _build_wheel(environment: DefaultIsolatedEnv, sdist: str, tag: str, out: Path) -> str:
    """In a tree of its own, where no other platform's files are lying about."""
    with TemporaryDirectory() as folder, tarfile.open(sdist) as archive:
        archive.extractall(folder, filter="data")
        (source,) = Path(folder).iterdir()
        os.environ[RELEASE_VARIABLE] = tag
        return ProjectBuilder.from_isolated_env(environment, source).build("wheel", out)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m build_support.wheels", description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "dist", help="default: dist")
    parser.add_argument("--only", action="append", choices=RELEASES, help="may be repeated")
    arguments = parser.parse_args()
    with DefaultIsolatedEnv() as environment:
        builder = ProjectBuilder.from_isolated_env(environment, ROOT)
        environment.install([*builder.build_system_requires, ZIGLANG])
        sdist = builder.build("sdist", arguments.out)
        tags = arguments.only or RELEASES
        wheels = [_build_wheel(environment, sdist, tag, arguments.out) for tag in tags]
    print(sdist, *wheels, sep="\n")


if __name__ == "__main__":
    main()
