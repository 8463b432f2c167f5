"""Works out the delimiter and the header of a CSV or TSV file from its first rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

from sqlsample.core.errors import ArgumentError
from sqlsample.core.messages import option
from sqlsample.sources.text import datetimes
from sqlsample.sources.text.decoding import FIRST_LINES, LONGEST_ROW, TextFile, too_long
from sqlsample.sources.text.numbers import are_numbers
from sqlsample.sources.text.options import TextOptions

DELIMITERS, MOST_COLUMNS = ",;\t|", 100_000


class Record(NamedTuple):
    cells: list[str]
    start: int  # in characters
    end: int

    @property
    def filled(self) -> int:
        return sum(bool(cell.strip()) for cell in self.cells)


class Dialect(NamedTuple):
    delimiter: str
    names: list[str]
    has_header: bool
    #: What was taken for a title, the characters before the header, and those before the data.
    title: str
    header_start: int
    data_start: int
    #: The first cells of each column.
    columns: list[list[str]]
    #: Whether the rows end in a delimiter that the header lacks.
    has_spare_cell: bool
    #: How many lines above the data are comments.
    comments: int


def csv_dialect(delimiter: str, quote: str) -> dict[str, Any]:
    csv.field_size_limit(max(csv.field_size_limit(), 2 * LONGEST_ROW))
    quoting = {"quotechar": quote} if quote else {"quoting": csv.QUOTE_NONE}
    return {"delimiter": delimiter, **quoting}


def _declared_delimiter(file: TextFile) -> str | None:
    """Excel reads a first line such as sep=; as that."""
    found = re.match(r'"?sep=([ -~\t])"?[;,]*(\r|\n)', file.head, re.I)
    return found and found[1]


def _records(file: TextFile, delimiter: str, options: TextOptions) -> list[Record]:
    """Those that are not empty, up to the first that is badly quoted or cut short."""
    text = io.StringIO(file.head, newline="")
    skip = int(bool(_declared_delimiter(file))) if options.skip is None else options.skip
    for _ in range(min(skip, len(file.head))):
        text.readline()
    records, start = [], text.tell()

    def lines() -> Iterator[str]:
        nonlocal start
        for line in iter(text.readline, ""):
            if (
                options.comment
                and line.startswith(options.comment)
                and text.tell() == start + len(line)
            ):
                start = text.tell()
            else:
                yield line

    reader = csv.reader(lines(), strict=True, **csv_dialect(delimiter, options.quote))
    with suppress(csv.Error):
        for cells in islice(reader, FIRST_LINES):
            if len(cells) > MOST_COLUMNS and delimiter == options.delimiter:
                raise ArgumentError(
                    f"{file.name} has more than {MOST_COLUMNS:,} columns, which is the limit"
                )
            if file.is_short or text.tell() < len(file.head):
                records.append(Record(cells, start, start := text.tell()))
    return [record for record in records if record.filled]


def _without_spare_cell(records: list[Record]) -> list[Record] | None:
    """If all but the first have one cell more, and that is empty."""
    first, *others = records
    width = len(first.cells)
    if width > 1 and others and all(r.cells[width:] == [""] for r in others):
        return [first, *(record._replace(cells=record.cells[:width]) for record in others)]
    return None


def _usual_width(records: list[Record]) -> tuple[int, int]:
    """How many records have the commonest number of cells, and that number."""
    widths = Counter(len(record.cells) for record in records)
    return max(((count, width) for width, count in widths.items()), default=(0, 0))


def _delimiter(file: TextFile, options: TextOptions) -> str:
    scores = {}
    for delimiter in DELIMITERS.replace(options.quote, ""):
        records = _records(file, delimiter, options)
        count, width = _usual_width(records)
        if width > 1:
            ragged = len(records) - count
            scores[delimiter] = (records[-1].end, -ragged)
    best = [delimiter for delimiter in scores if scores[delimiter] == max(scores.values())]
    if "\t" in best and ".tsv" in file.name.lower():
        return "\t"
    if len(best) > 1:
        raise ArgumentError(
            f"{file.name} splits evenly on both {best[0]!r} and {best[1]!r}; "
            f"pass {option('delimiter')}"
        )
    return best[0] if best else ","


def _columns(records: list[Record], width: int) -> list[list[str]]:
    rows = [record.cells for record in records if len(record.cells) == width]
    return [[row[i] for row in rows] for i in range(width)]


def _is_header(records: list[Record]) -> bool | None:
    """Whether the first record has words above the numbers. None if there are no numbers."""
    first = records[0].cells
    pairs = zip(first, _columns(records[1:], len(first)), strict=True)
    above = [cell for cell, column in pairs if are_numbers(column)]
    return not are_numbers(above) and any(map(str.strip, above)) if above else None


def _starts_with_its_header(records: list[Record]) -> bool:
    """Whether the first record is the header of rows that are mostly too short for it."""
    first, *others = records
    width = len(first.cells)
    is_widest = width > 1 and first.filled == width and all(len(r.cells) <= width for r in others)
    has_company = (
        any(len(record.cells) == width for record in others) or _usual_width(others)[1] < width
    )
    return (
        is_widest and has_company and _usual_width(records)[1] < width and _are_names(first.cells)
    )


def _are_names(cells: list[str]) -> bool:
    """Rather than data, or the pieces of a sentence."""
    is_odd = re.compile(r"^\W*\d|\d:\d|[.!?]$|(\S+ ){5}").search
    return sum(bool(is_odd(cell.strip())) for cell in cells) < len(cells) / 2


def _is_remark(records: list[Record], above: int) -> bool:
    """Whether the first record, though it is as wide as the rows, is a comment or more title."""
    first, *others = records
    is_comment = re.match(r"(#+|//) *\S", first.cells[0]) is not None
    is_prose = len(first.cells) > 1 and all(cell.startswith(" ") for cell in first.cells[1:])
    if len(others) > 1 and _is_header(others):  # the true header comes next
        is_spaced_too = any(cell.startswith(" ") for cell in others[0].cells[1:])
        return is_comment or (
            (above > 0 or (is_prose and not is_spaced_too)) and _are_names(others[0].cells)
        )
    return is_comment and first.cells[0].lstrip("#/").startswith(" ") and not _is_header(records)


def is_a_table(file: TextFile, options: TextOptions) -> bool:
    """Whether nearly all its lines split evenly, below something like a header."""
    for delimiter in _declared_delimiter(file) or DELIMITERS.replace(options.quote, ""):
        records = _records(file, delimiter, options)
        records = records and (_without_spare_cell(records) or records)
        count, width = _usual_width(records)
        even = [record for record in records if len(record.cells) == width]
        if (
            width > 1
            and count > 1
            and len(records) - count <= max(len(records) // 10, min(count - 1, 2))
        ):
            names = even[0].cells
            if (
                _are_names(names)
                and not any(map(datetimes.orders_of, names))
                and _is_header(even) is not False
            ):
                return True
    return False


def _title_length(file: TextFile, records: list[Record]) -> int:
    """How many records stand above the header: narrow ones, lone cells padded out, and comments."""
    _, width = _usual_width(records)
    if _starts_with_its_header(records):
        return 0
    for length, record in enumerate(records):
        is_padded = width > 1 and record.filled == 1 and record.cells[0].strip()
        if len(record.cells) == width and not (is_padded or _is_remark(records[length:], length)):
            break
    else:
        return 0
    if not length:
        return 0
    is_header = _is_header(records[length:])
    if is_header is None:
        set_apart = records[length - 1].end < records[length].start
        is_header = set_apart or all(r.filled == 1 and " " in r.cells[0] for r in records[:length])
    if not is_header and records[0].cells[0].startswith("#"):
        raise ArgumentError(
            f"{file.name} starts with {records[0].cells[0][:40]!r}; pass {option('comment', '#')} "
            f"if that is a comment, or {option('skip', 0)} if it is the header"
        )
    if not is_header:
        lines = len(file.head[: records[length].start].splitlines())
        raise ArgumentError(
            f"{file.name} starts with {records[0].cells[0][:40]!r}, which has fewer or more cells "
            f"than the rows below; pass {option('skip', lines)} if that is a title, or "
            f"{option('skip', 0)} and {option('delimiter')} if it is the header"
        )
    return length


def sniff(file: TextFile, options: TextOptions) -> Dialect:
    delimiter = options.delimiter or _declared_delimiter(file) or _delimiter(file, options)
    options = options._replace(delimiter=delimiter)
    if delimiter == options.quote:
        raise ArgumentError(f"{option('delimiter')} and {option('quote')} must differ")
    if not (records := _records(file, delimiter, options)):
        if len(file.head) > LONGEST_ROW and "\n" not in file.head[:LONGEST_ROW]:
            raise too_long(file.name, 1)
        if file.head.strip(" \r\n" + DELIMITERS) and not (options.skip or options.comment):
            raise ArgumentError(
                f"cannot read the first row of {file.name}; check {option('quote')}"
            )
        raise ArgumentError(f"{file.name} has no header and no rows")
    title, trimmed = "", _without_spare_cell(records)
    records = trimmed or records
    if options.skip is None and options.header is not False:
        length = _title_length(file, records)
        title, records = records[0].cells[0] if length else "", records[length:]
    first = records[0]
    if options.header is None and (
        _is_header(records) is False or (len(records) == 1 and are_numbers(first.cells))
    ):
        raise ArgumentError(
            f"the first row of {file.name} looks like data ({delimiter.join(first.cells)[:40]}); "
            f"pass {option('header', False)}, or {option('header', True)} if these are names"
        )
    width, has_header = len(first.cells), options.header is not False
    names = first.cells if has_header else [f"column{i + 1}" for i in range(width)]
    data_start = first.end if has_header else first.start
    data = records[has_header:]
    if options.ragged == "pad":
        data = [r._replace(cells=r.cells + [""] * (width - len(r.cells))) for r in data]
    columns = _columns(data, width)
    above = file.head[: first.start].splitlines()
    comments = sum(line.startswith(options.comment) for line in above) if options.comment else 0
    return Dialect(
        delimiter,
        names,
        has_header,
        title,
        first.start,
        data_start,
        columns,
        bool(trimmed),
        comments,
    )
