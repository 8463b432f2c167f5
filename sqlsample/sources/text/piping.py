"""Hands DuckDB the text that it cannot read from the file itself, through a pipe."""

import os
import re
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from tempfile import TemporaryDirectory

from sqlsample.core.errors import ArgumentError

LONGEST_ROW = 8_000_000

# DuckDB's parallel reader can lose its place among quoted line breaks, and its serial one holds
# all of a pipe in memory. So they travel as two code points that Unicode keeps for internal use.
_NEWLINE, _RETURN = "\ufdd0", "\ufdd1"


def restore(cell: str) -> str:
    """SQL for a cell of `tidied` text as it was."""
    return f"replace(replace({cell}, '{_NEWLINE}', chr(10)), '{_RETURN}', chr(13)) AS {cell}"


def after(chunks: Iterable[str], count: int) -> Iterator[str]:
    """All but the first `count` characters."""
    for chunk in chunks:
        yield chunk[count:]
        count = max(count - len(chunk), 0)


def tidied(chunks: Iterable[str], delimiter: str, quote: str) -> Iterator[str]:
    """With one kind of line ending, and nothing in empty rows. Cells need `restore`."""
    d, q = re.escape(delimiter), re.escape(quote)
    blank = re.compile(rf"\n[ \t{d}]+(?=\n)")
    # From a quote that opens a cell to the one that closes it, or to the end of the text.
    quoted = re.compile(
        rf"({q}(?<![^\r\n{d}]{q})[^{q}]*+(?:{q}{q}[^{q}]*+)*+(?:{q}|\Z))" if q else "(?!)()"
    )

    def tidy(parts: list[str]) -> str:
        for i in range(0, len(parts), 2):
            if "\r" in parts[i]:
                parts[i] = parts[i].replace("\r\n", "\n").replace("\r", "\n")
            if "\n" in parts[i]:
                parts[i] = blank.sub("\n", parts[i])
        for i in range(1, len(parts), 2):
            parts[i] = parts[i].replace("\n", _NEWLINE).replace("\r", _RETURN)
        return "".join(parts)

    rest = ""  # an unfinished row, or from the start of an unfinished quoted cell
    at_line_start = True
    for chunk in chunks:
        if _NEWLINE in chunk or _RETURN in chunk:
            raise ArgumentError(
                "the text holds U+FDD0 or U+FDD1, which are no characters; remove them"
            )
        text = rest + chunk
        end = (text.rfind("\n") + 1) or (text.rfind("\r", 0, -1) + 1)
        lead = "\n" * at_line_start
        rows, rest = lead + text[:end], text[end:]
        parts = quoted.split(rows) if quote in rows else [rows]
        at_line_start = at_line_start or end > 0
        if len(parts) > 1 and not parts[-1]:
            parts, rest, at_line_start = parts[:-2], parts[-2] + rest, False
        yield tidy(parts)[len(lead) :]
        if len(rest) > LONGEST_ROW:  # DuckDB will say what is wrong
            yield rest
            rest = ""
    if rest:
        lead = "\n" * at_line_start
        yield tidy(quoted.split(lead + rest + "\n"))[len(lead) :]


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
