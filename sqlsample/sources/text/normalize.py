"""Makes delimited text regular: a line for each row, one kind of line ending, and no comments."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from sqlsample.core.errors import ArgumentError
from sqlsample.core.messages import option
from sqlsample.sources.text import masks
from sqlsample.sources.text.decoding import LONGEST_ROW, TextFile, newlines_in, too_long
from sqlsample.sources.text.options import TextOptions
from sqlsample.sources.text.quoting import Quoting
from sqlsample.sources.text.sniffer import Dialect

_NEWLINE, _RETURN = masks.mask("\n"), masks.mask("\r")


def _excerpt(line: str) -> str:
    return masks.unmasked(line[:200].replace(masks.QUOTE_PAIR, '""'))[:60]


def ragged_row(place: str, line: str, expected: int, found: int | None) -> ArgumentError:
    """`found` is None for more than expected."""
    can_pad = found or not re.search(r'\w"?$', line)  # it may end in empty cells
    remedy = " or ".join(option("ragged", way) for way in ["pad", "skip"][not can_pad :])
    remedy += " goes on"
    if mark := re.match(r"#|//|%|--", line):
        remedy = f"pass {option('comment', mark[0])} if such lines are comments"
    elif re.search(r"\\([,;|\t\"]|$)", line):
        remedy += ", or {} if a backslash is an escape".format(option("escape", "\\"))
    elif '"' in line and "\t" in line:
        remedy += f", or {option('quote', '')} if quotes are plain text"
    return ArgumentError(
        f"{place} ({_excerpt(line)}): the header has {expected} cells and this row "
        f"{found or 'more'}; {remedy}"
    )


def misplaced_quote(place: str, text: str) -> ArgumentError:
    start = "".join(_excerpt(text).splitlines()[:1])
    remedy = f"mend it, or pass {option('quote', '')}"
    if '\\"' in text[:10_000]:
        remedy = "if a backslash escapes quotes, pass {}".format(option("escape", "\\"))
    return ArgumentError(
        f"{place}{start and f' ({start})'}: a quote is out of place, or never closed; {remedy}"
    )


def rows_of(
    file: TextFile, dialect: Dialect, options: TextOptions, counts: Counter[str], *, checked: bool
) -> Iterator[str]:
    """A file's data. Empty lines stand for all else, to keep the line numbers in errors true."""
    above, quoting = len(file.head[: dialect.data_start].splitlines()), dialect.quoting
    yield "\n" * above
    counts["comments"] += dialect.comments
    chunks = _after(file.chunks(), dialect.data_start)
    text = normalized(chunks, quoting, options.comment, counts, file.name, above)
    if len(dialect.names) == 1 and not options.comment:
        text = _counting_empty_lines(text, counts)
    if dialect.may_have_stray_quotes:
        text = _without_merged_rows(text, len(dialect.names), file.name, above)
    if checked or options.ragged or dialect.has_spare_cell:
        text = _with_equal_widths(text, dialect, options, counts, file.name, above)
    yield from _with_empty_strings_masked(text, quoting, counts)


def _after(chunks: Iterable[str], count: int) -> Iterator[str]:
    for chunk in chunks:
        yield chunk[count:]
        count = max(count - len(chunk), 0)


class _Normalizer:
    def __init__(self, quoting: Quoting, comment: str | None, counts: Counter[str]) -> None:
        self._delimiter, self._quote = quoting.delimiter, quoting.quote
        self._comment, self._counts = comment, counts
        d, q = re.escape(quoting.delimiter), re.escape(quoting.quote)
        self._blank = re.compile(rf"\n[ \t{d}]+(?=\n)")
        # From a quote that opens a cell to the one that closes it, or to the end of the text.
        rest = rf"[^{q}]*+(?:{q}{q}[^{q}]*+)*+(?:{q}{quoting.padding}|\Z)"
        comments = rf"|(?<=[\r\n]){re.escape(comment)}[^\r\n]*" if comment else ""
        plain = rf"{q}(?<![^\r\n{d}]{q}){rest}" if q else "(?!)"
        self._special = re.compile(f"({plain}{comments})")
        # The same after spaces, which is several times slower to search for.
        self._has_padding = re.compile(rf"{q}(?:(?<=[\r\n{d} ] {q})| +[\r\n{d}])" if q else "(?!)")
        padded = rf"(?<=[\r\n{d}]){quoting.padding}{q}{rest}" if q else "(?!)"
        self._padded = re.compile(f"({padded}{comments})")
        self._neither = bytes(set(range(256)) - set(f"\r\n{quoting.quote}".encode()))

    def split(self, rows: str) -> list[str]:
        """Plain text, and between each two of those a quoted cell or a comment."""
        has_quotes = bool(self._quote) and self._quote in rows
        if has_quotes and self._has_padding.search(rows):
            return self._padded.split(rows)
        if not self._comment and (not has_quotes or self._has_only_pairs(rows)):
            return [rows]
        return self._special.split(rows)

    def _has_only_pairs(self, rows: str) -> bool:
        """Whether every line closes the quotes that it opens."""
        quote = self._quote.encode()
        marks = rows.encode(errors="surrogatepass").translate(None, self._neither)
        return quote not in marks.replace(2 * quote, b"")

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
                self._counts["masks"] += 1
                parts[i] = parts[i].replace("\n", _NEWLINE).replace("\r", _RETURN)
            parts[i] = parts[i].strip(" ")
        return "".join(parts)


def normalized(
    chunks: Iterable[str],
    quoting: Quoting,
    comment: str | None,
    counts: Counter[str],
    name: str = "the text",
    lines_before: int = 0,
) -> Iterator[str]:
    """Each piece is whole lines."""
    tidier, line = _Normalizer(quoting, comment, counts), lines_before + 1
    begun = ""  # tidy already: the start of a row, up to an unfinished quoted cell
    rest = ""  # an unfinished row, or else from the start of that cell
    chunks = _without_masks(chunks, name)
    if quoting.escape:
        counts["masks"] += 1
        chunks = quoting.masked_chunks(chunks)
    for chunk in _ending_in_a_newline(chunks):
        text = rest + chunk
        end = (text.rfind("\n") + 1) or (text.rfind("\r", 0, -1) + 1)
        lead = quoting.delimiter if begun else "\n"  # what the patterns expect before the text
        parts, rest = tidier.split(lead + text[:end]), text[end:]
        is_open = len(parts) > 1 and not parts[-1]
        if is_open:
            parts, rest = parts[:-2], parts[-2] + rest
        done = begun + tidier.join(parts)[1:]
        whole = done.rfind("\n") + 1
        done, begun = done[:whole], done[whole:]
        line += _lines_in(done)
        yield done
        if len(begun) + len(rest) > LONGEST_ROW:
            unclosed = misplaced_quote(f"{name}, line {line}", begun + rest)
            raise unclosed if is_open else too_long(name, line)
    if rest:
        raise misplaced_quote(f"{name}, line {line}", begun + rest)


def _lines_in(text: str) -> int:
    """As the file has them."""
    return newlines_in(text.encode(errors="surrogatepass")) + text.count(_NEWLINE)


def _without_masks(chunks: Iterable[str], name: str) -> Iterator[str]:
    for chunk in chunks:
        if any(reserved in chunk for reserved in masks.RESERVED):
            raise ArgumentError(
                f"{name} holds one of U+FDD0 to U+FDD3, which are no characters; remove them"
            )
        yield chunk


def _ending_in_a_newline(chunks: Iterable[str]) -> Iterator[str]:
    last = "\n"
    for chunk in filter(None, chunks):
        yield (last := chunk)
    if not last.endswith("\n"):
        yield "\n"


def _with_empty_strings_masked(
    pieces: Iterable[str], quoting: Quoting, counts: Counter[str]
) -> Iterator[str]:
    """DuckDB tells "" from no value only if it also overlooks an empty cell too many."""
    pair, d = re.escape(2 * quoting.quote), re.escape(quoting.delimiter)
    pattern = re.compile(rf"{pair}(?<![^\n{d}]{pair})(?=[\n{d}])")
    for piece in pieces:
        if quoting.quote and quoting.quote in piece:
            piece, count = pattern.subn(masks.QUOTE_PAIR, piece)
            counts["masks"] += count
        yield piece


def _counting_empty_lines(pieces: Iterable[str], counts: Counter[str]) -> Iterator[str]:
    """In a single column, each may be a row whose cell is empty."""
    for piece in pieces:
        counts["empty"] += piece.split("\n")[:-1].count("") if "\n\n" in f"\n{piece}" else 0
        yield piece


def _without_merged_rows(pieces: Iterable[str], width: int, name: str, above: int) -> Iterator[str]:
    """Many TSV files quote nothing. Two stray quotes then look like one cell of several lines."""
    for piece in pieces:
        for row in piece.split("\n") if _NEWLINE in piece or _RETURN in piece else ():
            lines = [line for line in re.split(f"[{_NEWLINE}{_RETURN}]", row) if line]
            if len(lines) > 1 and all(line.count("\t") == width - 1 for line in lines):
                number = above + 1 + _lines_in(piece[: piece.index(row)])
                raise ArgumentError(
                    f"{name}, line {number} ({_excerpt(lines[0])}): a quote would join "
                    f"{len(lines)} lines that each look like a row; pass {option('quote', '')} "
                    f"if quotes are plain text, or {option('quote', chr(34))} if it is one cell"
                )
        above += _lines_in(piece)
        yield piece


def _with_equal_widths(
    pieces: Iterable[str],
    dialect: Dialect,
    options: TextOptions,
    counts: Counter[str],
    name: str,
    lines_before: int,
) -> Iterator[str]:
    """With every row as wide as the header."""
    width, number = len(dialect.names), lines_before + 1
    (delimiter, quote, _), manner = dialect.quoting, dialect.quoting.for_csv
    for piece in pieces:
        lines = piece.split("\n")[:-1]
        for i, line in enumerate(lines):
            start, number = number, number + 1 + line.count(_NEWLINE)
            try:
                is_quoted = quote and quote in line
                cells = next(csv.reader([line], strict=True, **manner)) if is_quoted else ()
            except csv.Error:
                raise misplaced_quote(f"{name}, line {start}", line) from None
            extra = (len(cells) or line.count(delimiter) + 1) - width
            if not (extra and line):
                continue
            has_empty_extras = extra > 0 and line.endswith(delimiter * extra)
            if has_empty_extras and extra == 1 and dialect.has_spare_cell:
                lines[i] = line[:-1]
            elif options.ragged == "skip":
                counts["skipped"] += 1
                lines[i] = ""
            elif options.ragged == "pad" and (extra < 0 or has_empty_extras):
                counts["padded" if extra < 0 else "trimmed"] += 1
                lines[i] = line + delimiter * -extra if extra < 0 else line[:-extra]
            else:
                found = width + extra if extra < 0 else None
                raise ragged_row(f"{name}, line {start}", line, width, found)
        yield "".join(line + "\n" for line in lines)
