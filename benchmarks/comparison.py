"""Runs a section on this checkout and on another commit, in two processes that take turns."""

import json
import os
import shutil
import socket
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

_VARIABLE = "SQLSAMPLE_BENCHMARK_TURNS"
#: In either process: the socket that leads to the other, and the file for its times.
_side = json.loads(os.environ.get(_VARIABLE, "null"))
_failed: list[Exception] = []


def _wait() -> None:
    with suppress(OSError):  # the other has finished
        os.read(_side["socket"], 1)


if _side and not _side["starts"]:
    _wait()


def take_turns() -> None:
    """Lets the other process run a round. Only one of the two ever runs."""
    if _side:
        with suppress(OSError):
            os.write(_side["socket"], b".")
        _wait()


def tolerant(run: Callable[[], object]) -> Callable[[], object]:
    """The other commit may lack what a case needs. Its rounds go on, to stay in step."""
    if not _side or _side["starts"]:
        return run

    def attempt() -> None:
        try:
            run()
        except Exception as error:
            _failed.append(error)

    return attempt


def record(case: str, seconds: float) -> None:
    if _side:
        with open(_side["times"], "a") as times:
            print(json.dumps([case, None if _failed else seconds]), file=times)
        _failed.clear()


def install(root: Path, commit: str, folder: Path) -> None:
    """That commit's package, with this checkout's benchmark beside it."""
    with TemporaryDirectory() as source:
        archive = subprocess.check_output(["git", "archive", commit], cwd=root)
        subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
        subprocess.run([*pip, "--target", folder, source], check=True)
    for name in ("benchmarks", "tests"):
        shutil.copytree(root / name, folder / name)


def compare(section: str, folders: tuple[Path, Path], environment: dict[str, str]) -> str:
    """A table of each case's time on both sides. The first folder is this checkout."""
    with TemporaryDirectory() as scratch:
        files = [Path(scratch, name) for name in ("here", "there")]
        processes = []
        for folder, file, end in zip(folders, files, socket.socketpair(), strict=True):
            file.touch()
            side = {"socket": end.fileno(), "times": str(file), "starts": not processes}
            with end:
                process = subprocess.Popen(
                    [sys.executable, "-m", f"benchmarks.{section}"],
                    cwd=folder,
                    env={**environment, _VARIABLE: json.dumps(side)},
                    stdout=subprocess.DEVNULL,
                    stderr=None if not processes else subprocess.DEVNULL,
                    pass_fds=[end.fileno()],
                )
            processes.append(process)
        failed, _ = [process.wait() for process in processes]
        if failed:
            sys.exit(f"{section} failed in this checkout")
        here, there = (dict(map(json.loads, file.read_text().splitlines())) for file in files)
    lines = ["| Case | This checkout | The other commit | Ratio |", "| --- | --- | --- | --- |"]
    for case, now in here.items():
        then = there.get(case)
        other = f"{then * 1000:,.1f} ms | {now / then:.2f}" if then else "cannot run it |"
        lines.append(f"| {case} | {now * 1000:,.1f} ms | {other} |")
    return "\n".join(lines) + "\n"
