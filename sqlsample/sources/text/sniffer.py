"""Works out the delimiter and the header of a CSV or TSV file from its first rows."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from sqlsample.core.errors import ArgumentError
from sqlsample.core.messages import option
from sqlsample.sources.text import datetimes, headers, masks
from sqlsample.sources.text.decoding import FIRST_LINES, LONGEST_ROW, TextFile, too_long
from sqlsample.sources.text.headers import Record, usual_width
from sqlsample.sources.text.numbers import are_numbers
from sqlsample.sources.text.options import TextOptions
from sqlsample.sources.text.quoting import Quoting, detect, note_on_guess

DELIMITERS, MOST_COLUMNS = ",;\t|", 100_000


class Dialect(NamedTuple):
    quoting: Quoting
    names: list[str]
    has_header: bool
    #: The characters before the header, and those before the data.
    header_start: int
    data_start: int
    #: The first cells of each column.
    columns: list[list[str]]
    #: Whether the rows end in a delimiter that the header lacks.
    has_spare_cell: bool
    #: How many lines above the data are comments.
    comments: int
    #: Whether it is a TSV file of which nobody has said that it quotes cells.
    may_have_stray_quotes: bool
    #: Whether the first row could as well be data.
    is_header_assumed: bool
    notes: list[str]


def _declared_delimiter(file: TextFile) -> str | None:
    """Excel reads a first line such as sep=; as that."""
    found = re.match(r'"?sep=([ -~\t])"?[;,]*(\r|\n)', file.head, re.I)
    return found and found[1]


def _possible_delimiters(file: TextFile, options: TextOptions) -> str:
    """R's write.table puts spaces between quoted names."""
    if re.match(r'"[^"\n]*"(( "[^"\n]*")+\r?\n|\r?\n"1" )', file.head):
        return " "
    return _declared_delimiter(file) or DELIMITERS.replace(options.quote or "", "")


def _records(file: TextFile, quoting: Quoting, options: TextOptions) -> list[Record]:
    """Those that are not empty, up to the first that is badly quoted or cut short."""
    text = io.StringIO(file.head, newline="")
    skip = int(bool(_declared_delimiter(file))) if options.skip is None else options.skip
    for _ in range(min(skip, len(file.head))):
        text.readline()
    records, start = [], text.tell()

    def lines() -> Iterator[str]:
        nonlocal start
        for line in iter(text.readline, ""):
            is_first = text.tell() == start + len(line)
            if is_first and options.comment and line.startswith(options.comment):
                start = text.tell()
                continue
            line = quoting.masked(line)
            while quoting.escape and line[-1] not in "\r\n" and (more := text.readline()):
                line += quoting.masked(more)
            yield quoting.unpadded(line)

    reader = csv.reader(lines(), strict=True, **quoting.for_csv)
    with suppress(csv.Error):
        for cells in islice(reader, FIRST_LINES):
            if len(cells) > MOST_COLUMNS and quoting.delimiter == options.delimiter:
                raise ArgumentError(
                    f"{file.name} has more than {MOST_COLUMNS:,} columns, which is the limit"
                )
            if file.is_short or text.tell() < len(file.head):
                cells = list(map(masks.unmasked, cells)) if quoting.escape else cells
                records.append(Record(cells, start, start := text.tell()))
    return [record for record in records if record.filled]


def _without_spare_cell(records: list[Record]) -> list[Record] | None:
    """If all but the first have one cell more, and that is empty."""
    first, *others = records
    width = len(first.cells)
    if width > 1 and others and all(r.cells[width:] == [""] for r in others):
        return [first, *(record._replace(cells=record.cells[:width]) for record in others)]
    return None


def _delimiter(file: TextFile, options: TextOptions) -> str:
    if len(possible := _possible_delimiters(file, options)) == 1:
        return possible
    scores = {}
    for delimiter in (each for each in possible if each in file.head):
        records = _records(file, detect(file, delimiter, options), options)
        count, width = usual_width(records)
        if width > 1:
            ragged = len(records) - count
            scores[delimiter] = (records[-1].end, -ragged, len(records[0].cells) > 1)
    best = [delimiter for delimiter in scores if scores[delimiter] == max(scores.values())]
    if "\t" in best and ".tsv" in file.name.lower():
        return "\t"
    if len(best) > 1:
        raise ArgumentError(
            f"{file.name} splits evenly on both {best[0]!r} and {best[1]!r}; "
            f"pass {option('delimiter')}"
        )
    return best[0] if best else ","


def is_a_table(file: TextFile, options: TextOptions) -> bool:
    """Whether nearly all its lines split evenly, below something like a header."""
    for delimiter in (each for each in _possible_delimiters(file, options) if each in file.head):
        quoting = detect(file, delimiter, options)
        if records := _records(file, quoting, options):
            named = headers.with_row_names(file, records, quoting)
            records = _without_spare_cell(records) or named or records
        count, width = usual_width(records)
        even = [record for record in records if len(record.cells) == width]
        most_uneven = max(len(records) // 10, min(count - 1, 2))
        if width > 1 and count > 1 and len(records) - count <= most_uneven:
            names = even[0].cells
            has_names = headers.are_names(names) and not any(map(datetimes.orders_of, names))
            if has_names and headers.is_header(even) is not False:
                return True
    return False


def _no_records(file: TextFile, options: TextOptions) -> ArgumentError:
    if len(file.head) > LONGEST_ROW and "\n" not in file.head[:LONGEST_ROW]:
        return too_long(file.name, 1)
    if file.head.strip(" \r\n" + DELIMITERS) and not (options.skip or options.comment):
        return ArgumentError(f"cannot read the first row of {file.name}; check {option('quote')}")
    return ArgumentError(f"{file.name} has no header and no rows")


def _refuse_unquoted_escapes(
    file: TextFile, records: list[Record], quoting: Quoting, options: TextOptions
) -> None:
    """If the rows are all equally wide only once backslashes are read as escapes."""
    if options.escape is not None or quoting.escape or usual_width(records)[0] == len(records):
        return
    if re.search(rf"\\[\r\n{re.escape(quoting.delimiter)}]", file.head):
        escaped = _records(file, quoting._replace(escape="\\"), options)
        if escaped and usual_width(escaped)[0] == len(escaped):
            yes, no = option("escape", "\\"), option("escape", "")
            raise ArgumentError(
                f"{file.name} seems to escape delimiters or line breaks with a backslash; pass "
                f"{yes} if so, or else {no}"
            )


def sniff(file: TextFile, options: TextOptions) -> Dialect:
    delimiter = options.delimiter or _delimiter(file, options)
    options, quoting = options._replace(delimiter=delimiter), detect(file, delimiter, options)
    if delimiter in (quoting.quote, quoting.escape):
        other = "quote" if delimiter == quoting.quote else "escape"
        raise ArgumentError(f"{option('delimiter')} and {option(other)} must differ")
    notes = list(filter(None, [note_on_guess(file, quoting, options)]))
    if not (records := _records(file, quoting, options)):
        raise _no_records(file, options)
    _refuse_unquoted_escapes(file, records, quoting, options)
    trimmed, has_header = _without_spare_cell(records), options.header is not False
    named = has_header and not trimmed and headers.with_row_names(file, records, quoting)
    records = trimmed or named or records
    if named:
        notes.append("the header has no cell for the first column, so took that for R's row names")
    elif options.skip is None and has_header and (length := headers.title_length(file, records)):
        notes.append(f"took {records[0].text[:60]!r} for a title; {option('skip', 0)} keeps it")
        records = records[length:]
    first = records[0]
    verdict = options.header is not None or bool(named) or headers.is_header(records)
    if verdict is False or (not verdict and len(records) == 1 and are_numbers(first.cells)):
        raise ArgumentError(
            f"the first row of {file.name} looks like data ({delimiter.join(first.cells)[:40]}); "
            f"pass {option('header', False)}, or {option('header', True)} if these are names"
        )
    width, data = len(first.cells), records[has_header:]
    if options.ragged == "pad":
        data = [r._replace(cells=r.cells + [""] * (width - len(r.cells))) for r in data]
    above = file.head[: first.start].splitlines()
    return Dialect(
        quoting,
        names=first.cells if has_header else [f"column{i + 1}" for i in range(width)],
        has_header=has_header,
        header_start=first.start,
        data_start=first.end if has_header else first.start,
        columns=headers.columns_of(data, width),
        has_spare_cell=bool(trimmed),
        comments=sum(line.startswith(options.comment) for line in above) if options.comment else 0,
        may_have_stray_quotes=quoting[:2] == ("\t", '"') and options.quote is None and width > 1,
        is_header_assumed=not verdict or (width == 1 and options.header is None),
        notes=notes,
    )
