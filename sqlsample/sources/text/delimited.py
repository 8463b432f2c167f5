"""CSV and TSV. Every cell is read as text, and stays text."""

import csv
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from sqlsample.core.errors import ArgumentError
from sqlsample.core.messages import option, pluralize
from sqlsample.engines.quoting import literal, unique
from sqlsample.sources import files as paths
from sqlsample.sources.options import Options
from sqlsample.sources.results import PythonRows, StoredRows, WorkspaceRows
from sqlsample.sources.text import normalize
from sqlsample.sources.text.column_types import CELL
from sqlsample.sources.text.decoding import LONGEST_ROW, TextFile
from sqlsample.sources.text.sniffer import Dialect, sniff
from sqlsample.sources.text.streaming import Feed

#: DuckDB takes 30 kB or more for each column at each step. So past this many, Python picks out
#: the cells that are needed, and a row's others travel as one.
WIDE = 500
_PACKED, _BETWEEN, _ESCAPED = "sqlsample_packed", "\x01", "\ufdd2"
#: Counts the rows that DuckDB finds to have delimiters and nothing else.
EMPTY_ROWS = "sqlsample_empty_rows"


class _Part(NamedTuple):
    file: TextFile
    dialect: Dialect
    positions: tuple[int, ...]  # of its columns, among those of all the files
    folders: list[str | None]  # the values of its partition


class Delimited:
    has_lists = False

    def __init__(self, files: list[TextFile], options: Options) -> None:
        self._text_options = options.text
        self.names: list[str] = []
        self.cells: list[list[str]] = []
        dialects = [sniff(file, options.text) for file in files]
        self.delimiter: str | None = dialects[0].delimiter
        known: dict[str, int] = {}
        layouts = [self._join(dialect, known) for dialect in dialects]
        self._stored = len(self.names)
        partitions = paths.partitions([file.path for file in files], self.names)
        self.names += partitions
        self.cells += [[value or "" for value in values] for values in partitions.values()]
        self._parts = [
            _Part(file, dialect, layout, [values[i] for values in partitions.values()])
            for i, (file, dialect, layout) in enumerate(zip(files, dialects, layouts, strict=True))
        ]
        self._shown, self._is_wide = options.shown(self.names), len(self.names) > WIDE
        self.values = [_PACKED] if self._is_wide else list(map(CELL.format, self._shown))
        self._counts: Counter[str] = Counter()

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
        is_tidy = not (
            self._text_options.ragged or self._text_options.comment or part.dialect.has_spare_cell
        )
        return part.file.is_plain and part.dialect.header_start == 0 and is_tidy

    def rows_sql(self, needed: set[int], feed: Feed, *, direct: bool) -> str:
        self._counts.clear()
        if self._is_wide:
            columns = [*map(CELL.format, sorted(needed)), _PACKED]
            reading = self._read_csv([feed(self._narrowed(sorted(needed)))], columns, ",", '"')
            restored = [f"{normalize.restored(name)} AS {name}" for name in columns[:-1]]
            return f"SELECT {', '.join([*restored, _PACKED])} FROM {reading}"

        def manner(part: _Part) -> tuple[bool, bool, str, tuple[int, ...]]:
            as_it_is = direct and self._can_be_read_as_it_is(part)
            return as_it_is, part.dialect.has_header, part.dialect.delimiter, part.positions

        runs = groupby(self._parts, manner)
        return " UNION ALL ".join(
            self._select(list(run), how[0], needed, feed) for how, run in runs
        )

    def _select(self, parts: list[_Part], as_it_is: bool, needed: set[int], feed: Feed) -> str:
        """Of files that are written alike."""
        dialect, folders = parts[0].dialect, range(self._stored, len(self.names))
        own = list(map(CELL.format, parts[0].positions))
        cells = {i: CELL.format(i) for i in parts[0].positions}
        if as_it_is:
            sources, header = [part.file.path for part in parts], dialect.has_header
            for n, i in enumerate(folders):
                cells[i] = paths.by_file([part.folders[n] for part in parts])
        else:
            sources, header = [feed(self._text(parts))], False
            cells |= {i: CELL.format(i) for i in folders}
            cells |= {i: normalize.restored(cells[i]) for i in needed & cells.keys()}
        columns = own if as_it_is else [*own, *map(CELL.format, folders)]
        reading = self._read_csv(
            sources, columns, dialect.delimiter, self._text_options.quote, header
        )
        selected = (
            f"{cells.get(i, 'NULL::VARCHAR')} AS {CELL.format(i)}" for i in range(len(self.names))
        )
        tally = f"nextval('{EMPTY_ROWS}') < 0" if len(own) > 1 else "false"
        is_filled = f"CASE WHEN coalesce({', '.join(own)}) IS NULL THEN {tally} ELSE true END"
        return f"SELECT {', '.join(selected)} FROM {reading} WHERE {is_filled}"

    @staticmethod
    def _read_csv(
        sources: list[str], columns: list[str], delimiter: str, quote: str, header: bool = False
    ) -> str:
        types = ", ".join(f"{name}: 'VARCHAR'" for name in columns)
        return f"""read_csv({paths.as_sql(sources)}, auto_detect = false, columns = {{{types}}},
            header = {header}, delim = {literal(delimiter)}, quote = {literal(quote)},
            escape = {literal(quote)}, compression = 'none', hive_partitioning = false,
            max_line_size = {LONGEST_ROW + 100_000}, buffer_size = {4 * LONGEST_ROW})"""

    def _normalized(self, part: _Part, *, checked: bool = False) -> Iterator[str]:
        return normalize.rows_of(
            part.file, part.dialect, self._text_options, self._counts, checked=checked
        )

    def _text(self, parts: list[_Part]) -> Iterator[str]:
        for part in parts:
            folders = "".join(part.dialect.delimiter + self._quoted(v) for v in part.folders)
            for text in self._normalized(part):
                if folders:
                    text = "".join(f"{line}{line and folders}\n" for line in text.split("\n")[:-1])
                yield text

    def _quoted(self, value: str | None) -> str:
        mark = self._text_options.quote
        return mark + value.replace(mark, 2 * mark) + mark if value else ""

    def _narrowed(self, needed: list[int]) -> Iterator[str]:
        for part in self._parts:
            for text in self._normalized(part, checked=True):
                lines = filter(None, text.replace(_BETWEEN, _ESCAPED).split("\n"))
                for cells in csv.reader(
                    lines, **normalize.csv_dialect(part.dialect.delimiter, self._text_options.quote)
                ):
                    row = [""] * self._stored + [value or "" for value in part.folders]
                    for position, cell in zip(part.positions, cells, strict=True):
                        row[position] = cell
                    packed = "=" + _BETWEEN.join(row[i] for i in self._shown)
                    picked = [*(row[i] for i in needed), packed]
                    yield ",".join(c and '"' + c.replace('"', '""') + '"' for c in picked) + "\n"

    def result(self, drawn: WorkspaceRows) -> StoredRows:
        names = [self.names[i] for i in self._shown]
        if self._is_wide:
            rows = (
                normalize.as_written(packed[1:]).split(_BETWEEN)
                for (packed,) in drawn.named([_PACKED])
            )
            return PythonRows(
                names, [[c.replace(_ESCAPED, _BETWEEN) or None for c in row] for row in rows]
            )
        if self._counts["line breaks"]:
            cells = ", ".join(f"c{i} = {normalize.restored(f'c{i}')}" for i in range(len(names)))
            drawn.con.execute(f"UPDATE {WorkspaceRows.TABLE} SET {cells}")
        return drawn.named(names)

    def notes(self, empty_rows: int) -> Iterator[str]:
        for file, dialect, positions, _ in self._parts:
            if dialect.title:
                title = dialect.title[:60]
                yield f"{file.name}: took {title!r} for a title; {option('skip', 0)} keeps it"
            if len(positions) == 1 and self._text_options.header is None:
                yield (
                    f"{file.name}: took {dialect.names[0][:60]!r} for the header; "
                    f"{option('lines', True)} or {option('header', False)} keeps it as a row"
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
            "skipped": "skipped {} with too few or too many cells",
        }.items():
            if counts[kind]:
                yield text.format(pluralize(counts[kind], "line" if kind == "comments" else "row"))
