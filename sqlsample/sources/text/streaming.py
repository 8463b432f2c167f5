"""Hands DuckDB the text that it cannot read from the file itself, through a pipe or a copy."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import copy_context
from functools import cache
from itertools import islice
from queue import Queue

from sqlsample.sources import workspace

#: Takes text, and gives a path from which DuckDB can read it.
Feed = Callable[[Iterable[str]], str]

#: About 1 MB. The thread that feeds the pipe waits for the GIL after each write, so it makes few.
_CHUNKS_IN_A_BATCH = 4
#: DuckDB takes 32 MB from a pipe and then parses it. Meanwhile Python prepares as much again.
_BATCHES_AHEAD = 32


def readable(chunks: Iterable[str], *, twice: bool) -> AbstractContextManager[str]:
    """A path from which DuckDB can read the text. A pipe saves the disk, where it can be named."""
    return _piped(chunks) if _pipes_have_paths() and not twice else _spooled(chunks)


@cache
def _pipes_have_paths() -> bool:
    """They have on Linux and macOS, but not on Windows, or where /dev/fd is not mounted."""
    ends = os.pipe()
    try:
        return os.path.exists(f"/dev/fd/{ends[0]}")
    finally:
        for end in ends:
            os.close(end)


@contextmanager
def _spooled(chunks: Iterable[str]) -> Iterator[str]:
    """A path from which the text can be read any number of times."""
    with workspace.scratch_folder() as folder:
        with open(path := os.path.join(folder, "text"), "wb") as file:
            file.writelines(chunk.encode() for chunk in chunks)
        yield path


@contextmanager
def _piped(chunks: Iterable[str]) -> Iterator[str]:
    """A path from which the text can be read once.

    To its reader a failure looks like the end of the text, so it is raised on leaving the block.
    """
    reading, writing = os.pipe()
    with suppress(ImportError, AttributeError, OSError):  # only Linux can; it saves thread switches
        import fcntl

        fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, 1 << 20)
    failures: list[Exception] = []
    ready: Queue[bytes | None] = Queue(_BATCHES_AHEAD)
    is_unwanted = threading.Event()

    def prepare() -> None:
        try:
            encoded = map(str.encode, chunks)
            while batch := list(islice(encoded, _CHUNKS_IN_A_BATCH)):
                ready.put(b"".join(batch))
                if is_unwanted.is_set():
                    break
        except Exception as failure:
            failures.append(failure)
        ready.put(None)

    def feed() -> None:
        with open(writing, "wb", buffering=0) as pipe:
            while (data := ready.get()) is not None:
                try:
                    while data:
                        data = data[pipe.write(data) :]
                except BrokenPipeError:
                    is_unwanted.set()

    for work in (prepare, feed):
        threading.Thread(target=copy_context().run, args=[work], daemon=True).start()
    try:
        yield f"/dev/fd/{reading}"
    finally:
        os.close(reading)
        if failures:
            raise failures[0]
