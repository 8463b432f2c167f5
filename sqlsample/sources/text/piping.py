"""Hands DuckDB the text that it cannot read from the file itself, through a pipe."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from tempfile import TemporaryDirectory

#: Takes text, and gives a path from which DuckDB can read it.
HandOver = Callable[[Iterable[str]], str]


@contextmanager
def spooled(chunks: Iterable[str]) -> Iterator[str]:
    """A path from which the text can be read any number of times."""
    with TemporaryDirectory(prefix="sqlsample-") as folder:
        with open(path := os.path.join(folder, "text"), "wb") as file:
            file.writelines(chunk.encode() for chunk in chunks)
        yield path


@contextmanager
def piped(chunks: Iterable[str]) -> Iterator[str]:
    """A path from which the text can be read once.

    To its reader a failure looks like the end of the text, so it is raised on leaving the block.
    """
    reading, writing = os.pipe()
    with suppress(ImportError, AttributeError, OSError):  # only Linux can; it saves thread switches
        import fcntl

        fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, 1 << 20)
    failures: list[Exception] = []

    def feed() -> None:
        with suppress(BrokenPipeError), open(writing, "wb") as pipe:
            try:
                for chunk in chunks:
                    pipe.write(chunk.encode())
            except BrokenPipeError:
                raise
            except Exception as failure:
                failures.append(failure)

    threading.Thread(target=feed, daemon=True).start()
    try:
        yield f"/dev/fd/{reading}"
    finally:
        os.close(reading)
        if failures:
            raise failures[0]
