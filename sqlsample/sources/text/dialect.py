"""Works out the delimiter and the header of a CSV or TSV file from its first rows."""

import csv
import io
from collections import Counter
from itertools import islice
from typing import NamedTuple

from sqlsample.core.errors import ArgumentError
from sqlsample.sources.text.decoding import TextFile
from sqlsample.sources.text.numbers import are_numbers
from sqlsample.sources.text.options import TextOptions

DELIMITERS, MOST_RECORDS = ",;\t|", 2000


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


def _records(file: TextFile, delimiter: str, options: TextOptions) -> list[Record]:
    """Those that are not empty, up to the first that is badly quoted or cut short."""
    text = io.StringIO(file.head, newline="")
    for _ in range(min(options.skip or 0, len(file.head))):
        text.readline()
    quoting = {"quotechar": options.quote} if options.quote else {"quoting": csv.QUOTE_NONE}
    reader = csv.reader(iter(text.readline, ""), delimiter=delimiter, strict=True, **quoting)
    records, start = [], text.tell()
    csv.field_size_limit(len(file.head) + 1)
    try:
        for cells in islice(reader, MOST_RECORDS):
            if file.is_short or text.tell() < len(file.head):
                records.append(Record(cells, start, start := text.tell()))
    except csv.Error:
        pass
    return [record for record in records if record.filled]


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
            f"{file.name} splits evenly on both {best[0]!r} and {best[1]!r}; pass --delimiter"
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


def _title_length(file: TextFile, records: list[Record]) -> int:
    """How many records stand above the header: narrow ones, and lone cells padded out."""
    _, width = _usual_width(records)
    for length, record in enumerate(records):  # noqa: B007
        is_padded = width > 1 and record.filled == 1 and record.cells[0].strip()
        if len(record.cells) == width and not is_padded:
            break
    else:
        return 0
    if not length:
        return 0
    is_header = _is_header(records[length:])
    if is_header is None:
        set_apart = records[length - 1].end < records[length].start
        is_header = set_apart or all(r.filled == 1 and " " in r.cells[0] for r in records[:length])
    if not is_header:
        lines = len(file.head[: records[length].start].splitlines())
        raise ArgumentError(
            f"{file.name} starts with {records[0].cells[0][:40]!r}, which has fewer or more cells "
            f"than the rows below; pass --skip {lines} if that is a title, or --skip 0 and the "
            "--delimiter if it is the header"
        )
    return length


def sniff(file: TextFile, options: TextOptions) -> Dialect:
    delimiter = options.delimiter or _delimiter(file, options)
    if delimiter == options.quote:
        raise ArgumentError("--delimiter and --quote must differ")
    if not (records := _records(file, delimiter, options)):
        if file.head.strip(" \r\n" + DELIMITERS) and not options.skip:
            raise ArgumentError(f"cannot read the first row of {file.name}; check its --quote")
        raise ArgumentError(f"{file.name} has no header and no rows")
    title = ""
    if options.skip is None and options.header is not False:
        length = _title_length(file, records)
        title, records = records[0].cells[0] if length else "", records[length:]
    first = records[0]
    if options.header is None and (
        _is_header(records) is False or (len(records) == 1 and are_numbers(first.cells))
    ):
        raise ArgumentError(
            f"the first row of {file.name} looks like data ({delimiter.join(first.cells)[:40]}); "
            "pass --no-header, or --header if these are names"
        )
    width, has_header = len(first.cells), options.header is not False
    names = first.cells if has_header else [f"column{i + 1}" for i in range(width)]
    data_start = first.end if has_header else first.start
    columns = _columns(records[has_header:], width)
    return Dialect(delimiter, names, has_header, title, first.start, data_start, columns)
