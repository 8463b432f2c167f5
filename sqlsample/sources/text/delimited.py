"""CSV and TSV. Every cell is read as text, and stays text."""

import csv
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from sqlsample.core.errors import ArgumentError
from sqlsample.core.messages import option, pluralize
from sqlsample.engines.quoting import unique
from sqlsample.sources.files import Listing, partitions
from sqlsample.sources.options import Options
from sqlsample.sources.results import PythonRows, StoredRows, WorkspaceRows
from sqlsample.sources.text import masks, normalize, read_csv
from sqlsample.sources.text.column_types import CELL
from sqlsample.sources.text.decoding import TextFile
from sqlsample.sources.text.quoting import Quoting
from sqlsample.sources.text.sniffer import Dialect, sniff
from sqlsample.sources.text.streaming import Feed

#: DuckDB takes 30 kB or more for each column at each step. So past this many, Python picks out
#: the cells that are needed, and a row's others travel as one.
WIDE = 500
_PACKED, _BETWEEN = "sqlsample_packed", "\x01"


class _Part(NamedTuple):
    file: TextFile
    dialect: Dialect
    positions: tuple[int, ...]  # of its columns, among those of all the files
    folders: list[str | None]  # the values of its partition


class Delimited:
    has_lists = False

    def __init__(self, files: list[TextFile], listing: Listing, options: Options) -> None:
        self._text_options = options.text
        self.names: list[str] = []
        self.cells: list[list[str]] = []
        dialects = [sniff(file, options.text) for file in files]
        self.delimiter: str | None = dialects[0].quoting.delimiter
        self.has_several_delimiters = len({each.quoting.delimiter for each in dialects}) > 1
        if not any(dialect.quoting.quote for dialect in dialects):
            options.unquoted_delimiter = self.delimiter
        known: dict[str, int] = {}
        layouts = [self._join(dialect, known) for dialect in dialects]
        self._stored = len(self.names)
        folders = partitions.find(listing, self.names, options)
        self.names += folders
        self.cells += [[value or "" for value in values] for values in folders.values()]
        self._parts = [
            _Part(file, dialect, layout, [values[i] for values in folders.values()])
            for i, (file, dialect, layout) in enumerate(zip(files, dialects, layouts, strict=True))
        ]
        self._shown, self._is_wide = options.shown(self.names), len(self.names) > WIDE
        self.values = [_PACKED] if self._is_wide else list(map(CELL.format, self._shown))
        self._has_key = options.request.key is not None
        #: What the last `rows_sql` met, restored at once, and left as '' for NULL.
        self._counts: Counter[str] = Counter()
        self._needed: set[int] = set()
        self._has_blanks = False

    def _join(self, dialect: Dialect, known: dict[str, int]) -> tuple[int, ...]:
        """Adds a file's columns, by name, to those of the files before it."""
        keys = [name.casefold() for name in unique(name.strip() for name in dialect.names)]
        if known and not known.keys() & set(keys):
            raise ArgumentError(
                f"the files have no column in common ({self.names[0]!r}, {dialect.names[0]!r}); "
                f"sample them apart, or pass {option('header', False)}"
            )
        for key, name, cells in zip(keys, dialect.names, dialect.columns, strict=True):
            if known.setdefault(key, len(known)) == len(self.names):
                self.names.append(name)
                self.cells.append([])
            if len(own := self.cells[known[key]]) < 20_000:
                own += cells
        return tuple(known[key] for key in keys)

    def within(self, position: int, keys: tuple[str, ...]) -> None:
        return None

    def _can_be_read_as_it_is(self, part: _Part) -> bool:
        options, dialect = self._text_options, part.dialect
        is_tidy = not (options.ragged or options.comment or dialect.has_spare_cell)
        is_standard = read_csv.understands(part.file.head, dialect.quoting)
        return part.file.is_plain and dialect.header_start == 0 and is_tidy and is_standard

    def _restored(self, cell: str, *, has_blanks: bool, has_masks: bool) -> str:
        """SQL for a cell as the file has it."""
        cell = f"nullif({cell}, '')" if has_blanks else cell
        quotings = {part.dialect.quoting for part in self._parts} if has_masks else set()
        escaped = "".join(each.escaped for each in quotings) + _BETWEEN * self._is_wide
        quote = self._text_options.quote or '"'
        return masks.unmasked_sql(cell, quote, escaped) if has_masks else cell

    def rows_sql(self, needed: set[int], feed: Feed, *, direct: bool) -> str:
        self._counts.clear()
        self._needed = needed
        if self._is_wide:
            return self._select_packed(sorted(needed), feed)

        def manner(part: _Part) -> tuple[bool, bool, Quoting, tuple[int, ...]]:
            as_it_is = direct and self._can_be_read_as_it_is(part)
            return as_it_is, part.dialect.has_header, part.dialect.quoting, part.positions

        runs = [(list(run), how[0]) for how, run in groupby(self._parts, manner)]
        scans = [self._scan(parts, as_it_is, feed) for parts, as_it_is in runs]
        # Making NULLs takes a tenth of the scan's time, so where it can it waits for the draw.
        # It cannot with a key, since of the rows that share one the least is drawn.
        self._has_blanks = not self._has_key and all(scan.has_blanks for scan, _ in scans)
        selects = []
        for (scan, cells), (_, as_it_is) in zip(scans, runs, strict=True):
            for i, cell in cells.items():
                has_blanks = scan.has_blanks and (i in needed or not self._has_blanks)
                has_masks = i in needed and not as_it_is
                cells[i] = self._restored(cell, has_blanks=has_blanks, has_masks=has_masks)
            names = range(len(self.names))
            named = (f"{cells.get(i, 'NULL::VARCHAR')} AS {CELL.format(i)}" for i in names)
            selects.append(f"SELECT {', '.join(named)} FROM {scan.sql}")
        return " UNION ALL ".join(selects)

    def _scan(
        self, parts: list[_Part], as_it_is: bool, feed: Feed
    ) -> tuple[read_csv.Scan, dict[int, str]]:
        """Of files that are written alike, and the SQL for each column that they have."""
        cells = {i: CELL.format(i) for i in parts[0].positions}
        own, folders = list(cells.values()), range(self._stored, len(self.names))
        if as_it_is:
            for n, i in enumerate(folders):
                cells[i] = partitions.by_file([part.folders[n] for part in parts])
            return read_csv.of_files([(part.file, part.dialect) for part in parts], own), cells
        cells |= {i: CELL.format(i) for i in folders}
        path, quoting = feed(self._text(parts)), parts[0].dialect.quoting
        return read_csv.of_normalized(path, list(cells.values()), quoting, len(own)), cells

    def _select_packed(self, needed: list[int], feed: Feed) -> str:
        names, path = list(map(CELL.format, needed)), feed(self._narrowed(needed))
        scan = read_csv.of_normalized(path, [*names, _PACKED], Quoting(","), len(names) + 1)
        cells = [f"{self._restored(n, has_blanks=True, has_masks=True)} AS {n}" for n in names]
        return f"SELECT {', '.join([*cells, _PACKED])} FROM {scan.sql}"

    def _normalized(self, part: _Part, *, checked: bool = False) -> Iterator[str]:
        return normalize.rows_of(
            part.file, part.dialect, self._text_options, self._counts, checked=checked
        )

    def _text(self, parts: list[_Part]) -> Iterator[str]:
        for part in parts:
            delimiter, quote, _ = part.dialect.quoting
            folders = "".join(delimiter + _quoted(value, quote) for value in part.folders)
            for text in self._normalized(part):
                if folders:
                    text = "".join(f"{line}{line and folders}\n" for line in text.split("\n")[:-1])
                yield text

    def _narrowed(self, needed: list[int]) -> Iterator[str]:
        for part in self._parts:
            for text in self._normalized(part, checked=True):
                lines = filter(None, text.replace(_BETWEEN, masks.mask(_BETWEEN)).split("\n"))
                for cells in csv.reader(lines, **part.dialect.quoting.for_csv):
                    row = [""] * self._stored + [value or "" for value in part.folders]
                    for position, cell in zip(part.positions, cells, strict=True):
                        row[position] = cell
                    packed = "=" + _BETWEEN.join(row[i] for i in self._shown)
                    picked = [*(row[i] for i in needed), packed]
                    yield ",".join(_quoted(cell, '"') for cell in picked) + "\n"

    def find_fault(self) -> None:
        """Raises the error of the first malformed row, if Python finds one."""
        for part in self._parts:
            for _ in self._normalized(part, checked=True):
                pass

    def result(self, drawn: WorkspaceRows) -> StoredRows:
        names, quote = [self.names[i] for i in self._shown], self._text_options.quote or '"'
        if self._is_wide:
            rows = (packed[1:].split(_BETWEEN) for (packed,) in drawn.named([_PACKED]))
            return PythonRows(
                names, [[masks.unmasked(c, quote) if c else None for c in row] for row in rows]
            )
        # The cells that the options needed are restored already, and may now be ''.
        has_blanks, has_masks = self._has_blanks, bool(self._counts["masks"])
        cells = {
            at: self._restored(f"c{at}", has_blanks=has_blanks, has_masks=has_masks)
            for at, i in enumerate(self._shown)
            if i not in self._needed
        }
        if cells and (has_blanks or has_masks):
            drawn.rewrite(cells)
        return drawn.named(names)

    def notes(self, empty_rows: int) -> Iterator[str]:
        headers = Counter(tuple(part.dialect.names) for part in self._parts)
        for file, dialect, positions, _ in self._parts:
            yield from (f"{file.name}: {note}" for note in dialect.notes)
            if dialect.is_header_assumed and headers[tuple(dialect.names)] == 1:
                ways = [option("lines", True)] * (len(positions) == 1) + [option("header", False)]
                yield (
                    f"{file.name}: took {dialect.quoting.delimiter.join(dialect.names)[:60]!r} "
                    f"for the header; {' or '.join(ways)} keeps it as a row"
                )
        if lacking := [part for part in self._parts if len(part.positions) < self._stored]:
            absent = min(set(range(self._stored)) - set(lacking[0].positions))
            yield (
                f"joined the files' columns by name; {lacking[0].file.name} has no "
                f"{self.names[absent]!r}, so its cells there are empty"
            )
        counts = self._counts + Counter(empty=empty_rows)
        for kind, text in {
            "empty": "left out {} with only empty cells",
            "comments": "skipped {} of comments",
            "padded": "padded {} with too few cells",
            "trimmed": "dropped the empty extra cells of {}",
            "skipped": "skipped {} with too few or too many cells",
        }.items():
            if counts[kind]:
                yield text.format(pluralize(counts[kind], "line" if kind == "comments" else "row"))


def _quoted(value: str | None, mark: str) -> str:
    return mark + value.replace(mark, 2 * mark) + mark if value else ""
