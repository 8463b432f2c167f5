"""Finds the header among the first records of a delimited file, and any titles above it."""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from sqlsample.core.errors import ArgumentError
from sqlsample.core.messages import option
from sqlsample.sources.text import datetimes, numbers
from sqlsample.sources.text.decoding import TextFile
from sqlsample.sources.text.quoting import Quoting


class Record(NamedTuple):
    cells: list[str]
    start: int  # in characters
    end: int

    @property
    def filled(self) -> int:
        return sum(bool(cell.strip()) for cell in self.cells)

    @property
    def text(self) -> str:
        """Its first cell that is not empty."""
        return next(cell for cell in self.cells if cell.strip())


def usual_width(records: list[Record]) -> tuple[int, int]:
    """How many records have the commonest number of cells, and that number."""
    widths = Counter(len(record.cells) for record in records)
    return max(((count, width) for width, count in widths.items()), default=(0, 0))


def columns_of(records: list[Record], width: int) -> list[list[str]]:
    rows = [record.cells for record in records if len(record.cells) == width]
    return [[row[i] for row in rows] for i in range(width)]


#: Each says whether some cells are all of one type. The dearer ones look at the first few.
_TYPES: list[Callable[[list[str]], bool]] = [
    numbers.are_numbers,
    lambda cells: all(map(datetimes.orders_of, cells[:50])),
    lambda cells: all(map(datetimes.is_clock, cells[:50])),
    lambda cells: all(cell.lower() in ("true", "false") for cell in cells),
]


def is_header(records: list[Record]) -> bool | None:
    """Whether the first record has words above numbers, dates or booleans, or stands above
    pandas' unnamed index. None if nothing tells."""
    first = records[0].cells
    pairs = list(zip(first, columns_of(records[1:], len(first)), strict=True))
    index = pairs[0][1]
    if not first[0] and index and index == [str(i) for i in range(len(index))]:
        return True
    while len(pairs) > 1 and not pairs[0][0]:
        del pairs[0]
    verdicts = []
    for cell, column in pairs:
        present = numbers.present(column)
        is_of_type = next((test for test in _TYPES if present and test(present)), None)
        if is_of_type and (not cell.strip() or numbers.present([cell])):
            verdicts.append(bool(cell.strip()) and not is_of_type([cell.strip()]))
    return any(verdicts) if verdicts else None


def with_row_names(file: TextFile, records: list[Record], quoting: Quoting) -> list[Record] | None:
    """With a name for the first column, if it is a table of R's, whose header has none."""
    first, *others = records
    width, labels = len(first.cells) + 1, [record.cells[0] for record in others]
    if not others or any(len(record.cells) != width for record in others):
        return None
    if not all(labels) or len(set(labels)) < len(labels) or is_header(others):
        return None
    named = [first._replace(cells=["", *first.cells]), *others]
    is_quoted = all(file.head.startswith(quoting.quote or "\0", r.start) for r in records)
    is_numbered = labels == [str(i + 1) for i in range(len(labels))]
    if is_quoted:  # as by default
        return named if width > 2 or is_numbered or is_header(named) else None
    # With commas it is as likely that a cell of each row lacks its quotes.
    return named if quoting.delimiter == "\t" and (is_numbered or is_header(named)) else None


def _starts_with_its_header(records: list[Record]) -> bool:
    """Whether the first record is the header of rows that are mostly too short for it."""
    first, *others = records
    width = len(first.cells)
    is_widest = width > 1 and first.filled == width and all(len(r.cells) <= width for r in others)
    has_company = (
        any(len(record.cells) == width for record in others) or usual_width(others)[1] < width
    )
    return is_widest and has_company and usual_width(records)[1] < width and are_names(first.cells)


def are_names(cells: list[str]) -> bool:
    """Rather than data, or the pieces of a sentence."""
    is_odd = re.compile(r"^\W*\d|\d:\d|[.!?]$|(\S+ ){5}").search
    return sum(bool(is_odd(cell.strip())) for cell in cells) < len(cells) / 2


def _is_remark(records: list[Record], above: int) -> bool:
    """Whether the first record, though it is as wide as the rows, is a comment or more title."""
    first, *others = records
    is_comment = re.match(r"(#+|//) *\S", first.cells[0]) is not None
    is_prose = len(first.cells) > 1 and all(cell.startswith(" ") for cell in first.cells[1:])
    if len(others) > 1 and is_header(others):  # the true header comes next
        is_spaced_too = any(cell.startswith(" ") for cell in others[0].cells[1:])
        return is_comment or (
            (above > 0 or (is_prose and not is_spaced_too)) and are_names(others[0].cells)
        )
    return is_comment and first.cells[0].lstrip("#/").startswith(" ") and not is_header(records)


def _is_padded_title(records: list[Record], above: int) -> bool:
    """Whether the first record is a line of a spreadsheet's title, filled up with empty cells."""
    first, *others = records
    if len(first.cells) > 1 and first.filled == 1 and first.cells[0].strip():
        return True
    if not others or 2 * first.filled > len(first.cells) or others[0].filled <= first.filled:
        return False
    verdict = _is_padded_title(others, above) or is_header(others)
    if verdict is None:  # two columns may be pandas' unnamed index and one other
        is_title = above > 0 or any(" " in cell.strip() for cell in first.cells)
        return is_title and len(first.cells) > 2 and are_names(others[0].cells)
    return verdict


def title_length(file: TextFile, records: list[Record]) -> int:
    """How many records stand above the header: narrow ones, lone cells padded out, and comments."""
    _, width = usual_width(records)
    if _starts_with_its_header(records):
        return 0
    for length, record in enumerate(records):
        below = records[length:], length
        if len(record.cells) == width and not (_is_padded_title(*below) or _is_remark(*below)):
            break
    else:
        return 0
    if not length:
        return 0
    verdict = is_header(records[length:])
    if verdict is None:
        set_apart = records[length - 1].end < records[length].start
        verdict = set_apart or all(r.filled == 1 and " " in r.text for r in records[:length])
    if not verdict and records[0].cells[0].startswith("#"):
        raise ArgumentError(
            f"{file.name} starts with {records[0].text[:40]!r}; pass {option('comment', '#')} "
            f"if that is a comment, or {option('skip', 0)} if it is the header"
        )
    if not verdict:
        lines = len(file.head[: records[length].start].splitlines())
        raise ArgumentError(
            f"{file.name} starts with {records[0].text[:40]!r}, which has fewer or more cells "
            f"than the rows below; pass {option('skip', lines)} if that is a title, or "
            f"{option('skip', 0)} and {option('delimiter')} if it is the header"
        )
    return length
