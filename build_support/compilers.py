"""Compiles the library, with this machine's compiler or with Zig's."""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from build_support.platforms import ROOT, Platform, loadable, this_platform

#: Zig's minor releases change what its compiler accepts, so only the tested one is asked for.
ZIGLANG = "ziglang==0.17.*"

#: A command, with any options of its own.
Compiler = list[str]


class BuildError(Exception):
    pass


def _words(text: str) -> list[str]:
    if os.name == "nt":  # where a backslash is no escape
        return [word.strip('"') for word in shlex.split(text, posix=False)]
    return shlex.split(text)


def installed_compilers() -> list[Compiler]:
    """$CC alone if it is set, and otherwise the usual ones that exist. They may not work."""
    if chosen := _words(os.environ.get("CC", "")):
        commands = [chosen]
    else:
        pythons_own = _words(sysconfig.get_config_var("CC") or "")[:1]
        names = dict.fromkeys([*pythons_own, "cc", "gcc", "clang"])
        commands = [[name] for name in names if shutil.which(name)]
    options = _words(f"{os.environ.get('CFLAGS', '')} {os.environ.get('LDFLAGS', '')}")
    return [[*command, *options] for command in commands]


def zig(platform: Platform) -> Compiler:
    # Without a target, Zig would use every instruction that this very processor has.
    return [sys.executable, "-m", "ziglang", "cc", "-target", str(platform.zig), "-s"]


def has_zig() -> bool:
    return find_spec("ziglang") is not None


def _run(command: list[str]) -> None:
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )
    except OSError as error:
        raise BuildError(f"{command[0]} could not be started: {error}") from error
    if done.returncode:
        raise BuildError(f"{shlex.join(command)} ended with {done.returncode}:\n{done.stdout}")


def _compile(compiler: Compiler, platform: Platform, folder: str, *options: str) -> Path:
    name = loadable["library_name"](platform.system)
    library = Path(folder, name)
    sources = sorted(map(str, ROOT.glob("sqlsample/native/*/*.c")))
    command = [*compiler, "-std=c11", "-Wall", "-Wextra", *options, "-shared", *sources]
    if platform.system != "win32":
        command += ["-fPIC", "-fvisibility=hidden", "-pthread", "-lm"]
    if platform.system == "linux":
        # Never unloaded: with the pthread_atfork that Zig links, a fork would call into the gap.
        command += ["-Wl,-z,nodelete"]
    if platform.system == "darwin":  # or the library would record the folder that it was built in
        command += [f"-Wl,-install_name,@rpath/{name}"]
    _run([*command, "-o", str(library)])
    return library


def compile_for_release(platform: Platform, *options: str) -> bytes:
    with TemporaryDirectory() as folder:
        return _compile(zig(platform), platform, folder, "-O3", "-Werror", *options).read_bytes()


def compile_for_this_machine(compiler: Compiler, *options: str) -> bytes:
    """A library that this Python has loaded: a compiler may succeed for another processor."""
    with TemporaryDirectory() as folder:
        library = _compile(compiler, this_platform(), folder, "-O3", *options)
        # In a child, since Windows cannot delete a library that is loaded.
        load = "import ctypes, sys; ctypes.CDLL(sys.argv[1]).sqlite3_extension_init"
        _run([sys.executable, "-c", load, str(library)])
        return library.read_bytes()


def works(compiler: Compiler) -> bool:
    """The library itself is the test program, so nothing that it needs is left untried."""
    try:
        compile_for_this_machine(compiler, "-O0")
    except BuildError:
        return False
    return True
