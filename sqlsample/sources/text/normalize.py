"""Makes delimited text regular: a line for each row, one kind of line ending, and no comments."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from sqlsample.core.errors import ArgumentError
from sqlsample.core.messages import option
from sqlsample.sources.text.decoding import LONGEST_ROW, TextFile, newlines_in, too_long
from sqlsample.sources.text.options import TextOptions
from sqlsample.sources.text.sniffer import Dialect, csv_dialect

__all__ = ["as_written", "csv_dialect", "normalized", "ragged_row", "restored", "rows_of"]

# DuckDB's parallel reader can lose its place among quoted line breaks, and its serial one holds
# all of a pipe in memory. So they travel as two code points that Unicode keeps for internal use.
_NEWLINE, _RETURN = "\ufdd0", "\ufdd1"


def restored(cell: str) -> str:
    """SQL for a cell of normalized text as it was."""
    return f"replace(replace({cell}, '{_NEWLINE}', chr(10)), '{_RETURN}', chr(13))"


def as_written(text: str) -> str:
    return text.replace(_NEWLINE, "\n").replace(_RETURN, "\r")


def ragged_row(place: str, line: str, expected: int, found: int | None) -> ArgumentError:
    """`found` is None for more than expected."""
    line = as_written(line)[:60]
    ways = ["pad", "skip"] if found else ["skip"]
    remedy = " or ".join(option("ragged", way) for way in ways) + " goes on"
    if mark := re.match(r"#|//|%|--", line):
        remedy = f"pass {option('comment', mark[0])} if such lines are comments"
    return ArgumentError(
        f"{place} ({line}): the header has {expected} cells and this row {found or 'more'}; "
        + remedy
    )


def rows_of(
    file: TextFile, dialect: Dialect, options: TextOptions, counts: Counter[str], *, checked: bool
) -> Iterator[str]:
    """A file's data. Empty lines stand for all else, to keep the line numbers in errors true."""
    above = len(file.head[: dialect.data_start].splitlines())
    yield "\n" * above
    counts["comments"] += dialect.comments
    chunks = _after(file.chunks(), dialect.data_start)
    text = normalized(chunks, dialect.delimiter, options, counts, file.name, above)
    if checked or options.ragged or dialect.has_spare_cell:
        text = _with_equal_widths(text, dialect, options, counts, file.name, above)
    yield from text


def _after(chunks: Iterable[str], count: int) -> Iterator[str]:
    for chunk in chunks:
        yield chunk[count:]
        count = max(count - len(chunk), 0)


class _Normalizer:
    def __init__(self, delimiter: str, options: TextOptions, counts: Counter[str]) -> None:
        self._delimiter, self._counts = delimiter, counts
        self._quote, self._comment = options.quote, options.comment
        d, q = re.escape(delimiter), re.escape(options.quote)
        self._blank = re.compile(rf"\n[ \t{d}]+(?=\n)")
        # From a quote that opens a cell to the one that closes it, or to the end of the text.
        special = [rf"{q}(?<![^\r\n{d}]{q})[^{q}]*+(?:{q}{q}[^{q}]*+)*+(?:{q}|\Z)"] if q else []
        special += [rf"(?<=[\r\n]){re.escape(options.comment)}[^\r\n]*"] if options.comment else []
        self._special = re.compile(f"({'|'.join(special) or '(?!)'})")
        self._neither = bytes(set(range(256)) - set(f"\r\n{options.quote}".encode()))

    def split(self, rows: str) -> list[str]:
        """Plain text, and between each two of those a quoted cell or a comment."""
        if not self._comment and (self._quote not in rows or self._has_only_pairs(rows)):
            return [rows]
        return self._special.split(rows)

    def _has_only_pairs(self, rows: str) -> bool:
        """Whether every line closes the quotes that it opens."""
        quote = self._quote.encode()
        marks = rows.encode(errors="surrogatepass").translate(None, self._neither)
        return not quote or quote not in marks.replace(2 * quote, b"")

    def _count_blank(self, found: re.Match[str]) -> str:
        self._counts["empty"] += self._delimiter in found[0]
        return "\n"

    def join(self, parts: list[str]) -> str:
        for i in range(0, len(parts), 2):
            if "\r" in parts[i]:
                parts[i] = parts[i].replace("\r\n", "\n").replace("\r", "\n")
            if "\n" in parts[i]:
                parts[i] = self._blank.sub(self._count_blank, parts[i])
        for i in range(1, len(parts), 2):
            if self._comment and parts[i].startswith(self._comment):
                self._counts["comments"] += 1
                parts[i] = ""
            elif "\n" in parts[i] or "\r" in parts[i]:
                self._counts["line breaks"] += 1
                parts[i] = parts[i].replace("\n", _NEWLINE).replace("\r", _RETURN)
        return "".join(parts)


def normalized(
    chunks: Iterable[str],
    delimiter: str,
    options: TextOptions,
    counts: Counter[str],
    name: str = "the text",
    lines_before: int = 0,
) -> Iterator[str]:
    """Each piece is whole lines."""
    tidier, line = _Normalizer(delimiter, options, counts), lines_before + 1
    begun = ""  # tidy already: the start of a row, up to an unfinished quoted cell
    rest = ""  # an unfinished row, or else from the start of that cell
    for chunk in _ending_in_a_newline(chunks):
        if _NEWLINE in chunk or _RETURN in chunk:
            raise ArgumentError(
                f"{name} holds U+FDD0 or U+FDD1, which are no characters; remove them"
            )
        text = rest + chunk
        end = (text.rfind("\n") + 1) or (text.rfind("\r", 0, -1) + 1)
        lead = delimiter if begun else "\n"  # what the patterns expect to find before the text
        parts, rest = tidier.split(lead + text[:end]), text[end:]
        is_open = len(parts) > 1 and not parts[-1]
        if is_open:
            parts, rest = parts[:-2], parts[-2] + rest
        done = begun + tidier.join(parts)[1:]
        whole = done.rfind("\n") + 1
        done, begun = done[:whole], done[whole:]
        line += newlines_in(done.encode(errors="surrogatepass"))
        yield done
        if len(begun) + len(rest) > LONGEST_ROW:
            raise _never_closed(name, line, begun + rest) if is_open else too_long(name, line)
    if rest:
        raise _never_closed(name, line, begun + rest)


def _ending_in_a_newline(chunks: Iterable[str]) -> Iterator[str]:
    last = "\n"
    for chunk in filter(None, chunks):
        yield (last := chunk)
    if not last.endswith("\n"):
        yield "\n"


def _never_closed(name: str, line: int, text: str) -> ArgumentError:
    start = as_written(text[:60]).splitlines()[0]
    return ArgumentError(
        f"{name}, line {line} ({start}): a quote is out of place, or never closed; mend it, or "
        f"pass {option('quote', '')}"
    )


def _with_equal_widths(
    pieces: Iterable[str],
    dialect: Dialect,
    options: TextOptions,
    counts: Counter[str],
    name: str,
    lines_before: int,
) -> Iterator[str]:
    """With every row as wide as the header."""
    width, delimiter, number = len(dialect.names), dialect.delimiter, lines_before
    manner: dict[str, Any] = csv_dialect(delimiter, options.quote)
    for piece in pieces:
        lines = piece.split("\n")[:-1]
        for i, line in enumerate(lines):
            number += 1
            if options.quote and options.quote in line:
                found = len(next(csv.reader([line], **manner)))
            else:
                found = line.count(delimiter) + 1
            if found == width or not line:
                continue
            if found > width and line.endswith(delimiter * (found - width)):
                lines[i] = line[: width - found]  # empty cells to spare
            elif options.ragged == "skip":
                counts["skipped"] += 1
                lines[i] = ""
            elif options.ragged == "pad" and found < width:
                counts["padded"] += 1
                lines[i] = line + delimiter * (width - found)
            else:
                raise ragged_row(
                    f"{name}, line {number}", line, width, found if found < width else None
                )
        yield "".join(line + "\n" for line in lines)
